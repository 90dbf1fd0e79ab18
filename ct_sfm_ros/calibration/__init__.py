"""Self-calibration: `recording` checks and completes a calibration offline, and `stream` does so live."""
