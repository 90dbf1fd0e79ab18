"""The turns in the images against those of the gyro, which needs no trajectory."""
