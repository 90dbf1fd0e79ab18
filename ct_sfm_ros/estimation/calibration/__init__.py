"""Self-calibration: how camera and IMU are mounted and timed, from an ordinary recording."""
