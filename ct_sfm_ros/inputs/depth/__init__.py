"""A depth camera's images and calibration, from any kind of input."""
