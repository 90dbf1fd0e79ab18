"""The stages of the IMU resampler."""
