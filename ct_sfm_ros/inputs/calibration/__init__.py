"""Calibration files: `load` tries one reader for each tool's format."""
