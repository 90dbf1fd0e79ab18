"""`ct-sfm benchmark`: a module for each subject, whose functions yield tables."""
