"""Continuous-time structure from motion for a rolling-shutter camera and an IMU."""

__version__ = "0.1.0"
