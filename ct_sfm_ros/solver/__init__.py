"""The one least-squares problem behind the window, refinement and calibration."""
