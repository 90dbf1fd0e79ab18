"""An accelerometer on other axes than the gyro's, and a shutter that rolls sideways."""
