# An example in Kalibr's format, with round values for a GoPro in Wide mode at 1920x1080, stabilisation off.
# They are no measurement of any camera. For real work use your model's Gyroflow lens profile or a Kalibr result.
cam0:
  camera_model: pinhole
  resolution: [1920, 1080]
  intrinsics: [880.0, 880.0, 959.5, 539.5]  # fx, fy, cx, cy in pixels
  distortion_model: equidistant
  distortion_coeffs: [0.05, 0.0, 0.0, 0.0]

  # What is left out is estimated from the first seconds of motion. `ct-sfm calibrate` writes a file with all three.
  # line_delay: 1.5e-05  # seconds a row
  # timeshift_cam_imu: 0.0  # IMU time minus camera time, in seconds
  # T_cam_imu:  # maps points from the IMU's frame to the camera's (z forward, y down)
  # - [1.0, 0.0, 0.0, 0.0]
  # - [0.0, 1.0, 0.0, 0.0]
  # - [0.0, 0.0, 1.0, 0.0]
  # - [0.0, 0.0, 0.0, 1.0]
