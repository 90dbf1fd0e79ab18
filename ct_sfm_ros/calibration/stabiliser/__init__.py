"""A picture that turns against the IMU."""
