"""From raw images and IMU samples to feature tracks and an even IMU stream."""
