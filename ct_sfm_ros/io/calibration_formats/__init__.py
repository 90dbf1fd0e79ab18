"""One reader for each tool's calibration files."""
