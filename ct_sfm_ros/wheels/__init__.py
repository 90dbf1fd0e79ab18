"""Wheel odometry: its samples, its residual and its checks."""
