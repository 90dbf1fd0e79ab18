"""The fixed-lag estimator. It is handed a calibration, and knows nothing of how that was found."""
