"""Start-up, the live window, refinement, calibration and densification."""
