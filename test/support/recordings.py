"""Tiny recordings for the tests of the readers. The images and the IMU are unrelated: nothing is estimated."""

from dataclasses import replace
from fractions import Fraction

import av
import cv2
import numpy as np

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.sensors import Calibration, ImuNoise, ImuSamples

WIDTH, HEIGHT, FRAME_NS = 96, 64, 50_000_000
UNIX_NS = 1_700_000_000_123_456_789
CAMERA = Camera("radtan", WIDTH, HEIGHT, 80.0, 81.0, 47.0, 31.0, (-0.1, 0.02, 0.001, -0.002))
T_CAM_IMU = rotations.rigid(rotations.exp(np.array([0.3, -1.2, 0.5])), np.array([0.02, -0.05, 0.01]))
RIG = Calibration(CAMERA, T_CAM_IMU, 0.004, 0.03125, ImuNoise(1e-4, 2e-5, 3e-3, 4e-4))
T_RIGHT_LEFT = rotations.rigid(rotations.exp(np.array([0.0, 0.02, 0.0])), np.array([-0.1, 0.0, 0.0]))
RIGHT = Calibration(replace(CAMERA, fx=83.0), T_RIGHT_LEFT @ T_CAM_IMU, 0.504, 0.0)
PAIR = replace(RIG, more_cameras=(RIGHT,))
NOISE_YAML = (
    "gyroscope_noise_density: 1e-3\ngyroscope_random_walk: 2e-4\n"
    "accelerometer_noise_density: 3e-2\naccelerometer_random_walk: 4e-3\n"
)


def picture(index):
    """A smooth grey image whose brightness tells its index, and which is brighter at the bottom."""
    rows, columns = np.mgrid[:HEIGHT, :WIDTH]
    return (40 + 3 * index + rows + 10 * np.sin(columns / 9)).astype(np.uint8)


def index_of(frame):
    return round((frame.gray.mean() - picture(0).mean()) / 3)


def imu_samples(seconds=2.0, rate_hz=200, start_ns=0):
    t_ns = np.arange(round(seconds * rate_hz)) * round(1e9 / rate_hz)
    waves = np.sin(t_ns[:, None] / 1e9 * np.arange(5, 11) + np.arange(6))
    gyro, accel = 0.2 * waves[:, :3], 0.5 * waves[:, 3:] + (1.0, -2.0, 9.55)
    return ImuSamples(start_ns + t_ns, gyro.round(5), accel.round(4))


def values_of(imu):
    return np.c_[imu.gyro_rad_s, imu.accel_m_s2]


def assert_same_imu(found, wanted, atol=1e-9, stamp_ns=0):
    assert len(found) == len(wanted)
    assert abs(found.t_ns - wanted.t_ns).max() <= stamp_ns
    np.testing.assert_allclose(values_of(found), values_of(wanted), rtol=0, atol=atol)


def seconds_text(t_ns):
    return f"{'-' * int(t_ns < 0)}{abs(t_ns) // 10**9}.{abs(t_ns) % 10**9:09d}"


def table_text(imu, header="t,gx,gy,gz,ax,ay,az", stamp=seconds_text):
    rows = (
        ",".join((stamp(t), *map(repr, row))) for t, row in zip(imu.t_ns.tolist(), values_of(imu).tolist(), strict=True)
    )
    return "\n".join((header, *rows)) + "\n"


def write_video(path, indices=range(40), first=0, pixel_format="yuv420p", options=None):
    """Write frames at 20 Hz, whose luma is `picture(index)`. A missing index is a dropped frame."""
    with av.open(str(path), "w", options=options) as container:
        stream = container.add_stream("libx264", rate=20, options={"crf": "8", "g": "8", "bf": "2"})
        codec = stream.codec_context
        codec.width, codec.height, codec.pix_fmt = WIDTH, HEIGHT, pixel_format
        for index in indices:
            planes = np.vstack((picture(index), np.full((HEIGHT // 4, WIDTH), 100), np.full((HEIGHT // 4, WIDTH), 170)))
            frame = av.VideoFrame.from_ndarray(planes.astype(np.uint8), format="yuv420p")
            frame.pts, frame.time_base = index - first, Fraction(1, 20)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def write_folder(folder, imu=None, calibration=RIG, **video):
    """Write the "video and log" layout."""
    folder.mkdir(parents=True, exist_ok=True)
    write_video(folder / "video.mp4", **video)
    (folder / "imu.csv").write_text(table_text(imu_samples() if imu is None else imu))
    save_camchain(folder / "camchain.yaml", calibration)
    return folder


def write_frames(folder, count=40, name="images/frame_{}.jpg", first=0):
    """Write loose frames, their times.txt and the rest of a recording."""
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    for index in range(count):
        cv2.imwrite(str(folder / name.format(first + index)), picture(index))
    (folder / "times.txt").write_text("".join(f"{seconds_text(UNIX_NS + k * FRAME_NS)}\n" for k in range(count)))
    (folder / "imu.csv").write_text(table_text(imu_samples(count / 20, start_ns=UNIX_NS)))
    save_camchain(folder / "camchain.yaml", RIG)
    return folder


def write_stray_scanner(folder, indices=range(40), hidden=0, one_g=9.81):
    """Row k of the odometry is at 1000.5 s + 0.051 s × k. The video lacks the first `hidden` frames."""
    write_video(folder / "rgb.mp4", indices[hidden:], first=hidden)
    rows = (f"{1000.5 + 0.051 * k:.3f}, {k:06d}, 0.1, 0.2, 0.3, 0.0, 0.0, 0.0, 1.0\n" for k in range(indices[-1] + 1))
    (folder / "odometry.csv").write_text("timestamp, frame, x, y, z, qx, qy, qz, qw\n" + "".join(rows))
    (folder / "camera_matrix.csv").write_text("80.0, 0.0, 47.0\n0.0, 81.0, 31.0\n0.0, 0.0, 1.0")
    imu = imu_samples(start_ns=1000_500_000_000)
    swapped = ImuSamples(imu.t_ns, -imu.accel_m_s2 * one_g / 9.81, imu.gyro_rad_s)
    (folder / "imu.csv").write_text(table_text(swapped, "timestamp, a_x, a_y, a_z, alpha_x, alpha_y, alpha_z"))
    return folder


def write_asl(folder, indices=range(40)):
    images, log = folder / "mav0/cam0/data", folder / "mav0/imu0/data.csv"
    images.mkdir(parents=True)
    log.parent.mkdir()
    for index in indices:
        cv2.imwrite(str(images / f"{index}.png"), picture(index))
    rows = (f"{UNIX_NS + index * FRAME_NS},{index}.png\n" for index in indices)
    images.with_suffix(".csv").write_text("#timestamp [ns],filename\n" + "".join(rows))
    log.write_text(table_text(imu_samples(start_ns=UNIX_NS), "#timestamp [ns],wx,wy,wz,ax,ay,az", str))
    save_camchain(folder / "camchain.yaml", RIG)
    return folder
