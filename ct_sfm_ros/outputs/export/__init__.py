"""A run for other tools: global-shutter pinhole images with their poses."""
