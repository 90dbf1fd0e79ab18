"""Stereo rigs as Basalt and ORB-SLAM3 spell them. The left camera is 5 cm along x, turned 90° about z."""

BASALT = {
    "value0": {
        "T_imu_cam": [
            {"px": 0.05, "py": 0.0, "pz": 0.0, "qx": 0.0, "qy": 0.0, "qz": 0.7071068, "qw": 0.7071068},
            {"px": 0.05, "py": 0.11, "pz": 0.0, "qx": 0.0, "qy": 0.0, "qz": 0.7071068, "qw": 0.7071068},
        ],
        "intrinsics": [
            {
                "camera_type": "ds",
                "intrinsics": {"fx": 158, "fy": 159, "cx": 255, "cy": 257, "xi": -0.17, "alpha": 0.59},
            },
            {
                "camera_type": "kb4",
                "intrinsics": {"fx": 190, "fy": 191, "cx": 320, "cy": 240, "k1": 0.1, "k2": 0.2, "k3": 0.3, "k4": 0.4},
            },
        ],
        "resolution": [[512, 512], [640, 480]],
        "accel_noise_std": [0.016, 0.016, 0.016],
        "gyro_noise_std": [3e-4, 3e-4, 3e-4],
        "accel_bias_std": 1e-3,
        "gyro_bias_std": 1e-4,
        "cam_time_offset_ns": 4_000_000,
    }
}
ORB_SLAM = """%YAML:1.0
Camera.type: "PinHole"
Camera1.fx: 458.6
Camera1.fy: 457.3
Camera1.cx: 367.2
Camera1.cy: 248.4
Camera1.k1: -0.28
Camera1.k2: 0.07
Camera1.p1: 0.0002
Camera1.p2: 2.0e-05
Camera2.fx: 457.6
Camera2.fy: 456.1
Camera2.cx: 380.0
Camera2.cy: 255.2
Camera2.k1: -0.27
Camera.width: 752
Camera.height: 480
Stereo.T_c1_c2: !!opencv-matrix
  rows: 3
  cols: 4
  dt: f
  data:[1, 0, 0, 0.11, 0, 1, 0, 0, 0, 0, 1, 0]
IMU.T_b_c1: !!opencv-matrix
  rows: 4
  cols: 4
  dt: f
  data: [0, -1, 0, 0.05,
         1, 0, 0, 0,
         0, 0, 1, 0,
         0, 0, 0, 1]
IMU.NoiseGyro: 1.7e-4 # rad/s^0.5
IMU.NoiseAcc: 2.0e-3
IMU.GyroWalk: 2.0e-5
IMU.AccWalk: 3.0e-3
Viewer.PointSize:2
"""
