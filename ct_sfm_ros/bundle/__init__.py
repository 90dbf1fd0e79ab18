"""A stretch of spline with its landmarks, IMU samples, weights and priors: what every step adjusts."""
