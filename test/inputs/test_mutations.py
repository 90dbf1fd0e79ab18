"""However a file is damaged, reading it gives data or an InputError. The seeds are fixed."""

import json
import random
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from support.bag_files import Messages
from support.calibration_files import BASALT, ORB_SLAM
from support.gopro_files import HERO13_LENS, device, payloads, write_gopro
from support.recordings import NOISE_YAML, RIG, UNIX_NS, imu_samples, table_text, write_frames, write_stray_scanner

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.check import check_input
from ct_sfm_ros.inputs.describe import describe
from ct_sfm_ros.inputs.recording import read_frames
from ct_sfm_ros.inputs.stored import Contents
from ct_sfm_ros.inputs.vehicle.fixes import read_fixes
from ct_sfm_ros.inputs.vehicle.wheels import read_wheels
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.settings.inputs import InputSettings

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

WORDS = (
    b'nan inf -1 0 1e308 1e-320 1e99999999 9223372036854775807 -9223372036854775808 [] {} ~ " *a &a , ; 1.2.3 99:99:99'
)
WORDS = [*WORDS.split(), b"", b"\n", b"\0", b"\xff\xff\xff\xff", b"9" * 5000]
TOKEN = re.compile(rb"[\w.+-]+")
IMU = imu_samples(0.5)
VINS = """%YAML:1.0
model_type: KANNALA_BRANDT
image_width: 640
image_height: 480
projection_parameters: {k2: 0.1, k3: 0, k4: 0, k5: 0, mu: 400, mv: 400, u0: 320, v0: 240}
extrinsicRotation: !!opencv-matrix {rows: 3, data: [1, 0, 0, 0, 1, 0, 0, 0, 1]}
extrinsicTranslation: !!opencv-matrix {rows: 3, data: [0.1, 0, 0]}
td: 0.01
rolling_shutter: 1
rolling_shutter_tr: 0.03
"""
GYROFLOW = {
    "calib_dimension": {"w": 640, "h": 480},
    "fisheye_params": {"camera_matrix": [[400, 0, 320], [0, 400, 240], [0, 0, 1]], "distortion_coeffs": [0.1, 0, 0, 0]},
    "compatible_settings": [{"width": 640, "height": 480, "fps": 30, "frame_readout_time": 16}],
}
TEXTS = {
    "imu.csv": table_text(IMU),
    "european.csv": table_text(replace(IMU, t_ns=IMU.t_ns + UNIX_NS)).replace(",", ";").replace(".", ","),
    "untitled.csv": table_text(IMU, "", str),
    "log.gcsv": table_text(IMU, "frame_readout_time,15\ntscale,1e-9\ngscale,1\nascale,0.1\nt,gx,gy,gz,ax,ay,az", str),
    "noise.yaml": NOISE_YAML,
    "vins.yaml": VINS,
    "basalt.json": json.dumps(BASALT),
    "orb_slam.yaml": ORB_SLAM,
    "profile.json": json.dumps(GYROFLOW),
    "info.yaml": "header: {stamp: {sec: 1700000000, nanosec: 123456789}, frame_id: camera_optical_frame}\n"
    "width: 640\nheight: 480\nk: [400, 0, 320, 0, 400, 240, 0, 0, 1]\nd: [0.1, 0, 0, 0, 0, 0.1, 0, 0]\nbinning_x: 2\n"
    "roi: {x_offset: 8, y_offset: 8, width: 600, height: 400, do_rectify: true}",
}


def mutate(data, rng):
    for _ in range(rng.choice((1, 1, 2, 6))):
        at = rng.randrange(1 + rng.choice((len(data), min(len(data), 200))))  # headers matter most
        token = TOKEN.search(data, at)
        start, end, new = rng.choice(
            (
                (at, at + 1, rng.randbytes(1)),
                (at, at + 4, rng.choice((bytes(4), b"\xff" * 4, b"\x7f" * 4))),
                (at, at + rng.randrange(300), b""),
                (at, at, data[at : at + rng.randrange(2000)]),
                (at, len(data), b""),
                *[(*(token.span() if token else (at, at)), rng.choice(WORDS))] * 3,
            )
        )
        data = data[:start] + new + data[end:]
    return data


def check_mutations(path, count, seed=0, of=None):
    """Damage `path`, and read it or the recording `of` which it is a part."""
    original, outcomes = path.read_bytes(), set()
    for trial in range(count):
        path.write_bytes(mutate(original, random.Random(f"{path.name} {seed} {trial}")))
        outcome = "refused"
        with suppress(InputError):
            json.dumps(overview := describe(of or path, (), (), InputSettings()), allow_nan=False)
            outcome = "refused" if of and overview["problems"] else "read"
            if overview["imu"] or overview["images"]:
                check_data(check_input(of or path, (), (), InputSettings()))
        outcomes.add(outcome)
    assert outcomes == {"read", "refused"}


def check_data(found):
    if found.imu is not None:
        assert (np.diff(found.imu.t_ns) > 0).all()
        assert np.isfinite(found.imu.gyro_rad_s).all() and np.isfinite(found.imu.accel_m_s2).all()
    if found.frame_order is not None:
        stamps_ns = [frame.stamp_ns for frame in read_frames(found.contents.footage, found.frame_order, [])]
        assert stamps_ns == sorted(set(stamps_ns))


@pytest.mark.parametrize("name", TEXTS)
def test_mutated_table_or_calibration_gives_data_or_an_input_error(tmp_path, name, count=50):
    (tmp_path / name).write_text(TEXTS[name])
    check_mutations(tmp_path / name, count)


@pytest.mark.parametrize(
    ("titles", "row"),
    [
        ("t;vx;wz\ns;km/h;deg/s", "{k},5;3,6;-{k},25"),
        ("t,lat,ns,lon,alt,fix", "{k}.5,47.{k}1,S,8°30'{k}.5''W,40{k}.5 m,1"),
        ("time_usec,fix_type,lat,lon,alt,eph,satellites_visible", "{k}500000,3,47000{k}363,80001100,399730,120,9"),
    ],
)
def test_mutated_wheels_or_fixes_give_data_or_an_input_error(tmp_path, titles, row, count=150):
    original, outcomes = "\n".join([titles, *(row.format(k=k) for k in range(10))]).encode(), set()
    read = partial(read_wheels, T_base_imu=np.eye(4)) if "vx" in titles else read_fixes
    for trial in range(count):
        (path := tmp_path / "table.csv").write_bytes(mutate(original, random.Random(trial)))
        try:
            found = read(str(path), contents=Contents(), imu_span_ns=(0, 10**10))
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert (np.diff(found.t_ns) > 0).all()
            assert np.isfinite(found.twist if "vx" in titles else found.geodetic[:, :2]).all()
    assert outcomes == {"read", "refused"}


def test_mutated_camchain_gives_data_or_an_input_error(tmp_path, count=100):
    save_camchain(tmp_path / "camchain.yaml", RIG)
    check_mutations(tmp_path / "camchain.yaml", count)


@pytest.mark.parametrize("clock_us", [None, 80_000])
def test_mutated_telemetry_gives_data_or_an_input_error(tmp_path, clock_us, count=200):
    (tmp_path / "track.raw").write_bytes(b"".join(payloads(imu_samples(4.0, 50), clock_us=clock_us)))
    check_mutations(tmp_path / "track.raw", count)


def test_mutated_video_gives_data_or_an_input_error(tmp_path, count=40):
    check_mutations(write_gopro(tmp_path / "clip.mp4", payloads(IMU), indices=range(6)), count)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_mutated_bag_gives_data_or_an_input_error(tmp_path, storage, count=40):
    path = Messages(storage == "ros1").rig(range(3)).write(tmp_path / "run.bag", storage)
    check_mutations(path if path.is_file() else next(path.glob("run.bag.*")), count)


@pytest.mark.parametrize("name", ["times.txt", "odometry.csv", "camera_matrix.csv"])
def test_mutated_list_of_frames_gives_data_or_an_input_error(tmp_path, name, count=40):
    folder = write_frames(tmp_path, 6) if name == "times.txt" else write_stray_scanner(tmp_path, range(6))
    check_mutations(folder / name, count, of=folder)


def test_mutated_gopro_lens_gives_data_or_an_input_error(tmp_path, count=300):
    (tmp_path / "header.raw").write_bytes(device(*HERO13_LENS))
    check_mutations(tmp_path / "header.raw", count)


@pytest.mark.parametrize("encoder", ["libx264", "libx265"])
def test_mutated_video_topic_gives_data_or_an_input_error(tmp_path, encoder, count=40):
    path = Messages(True).video("/video", "sensor_msgs/CompressedImage", encoder, range(10)).write(tmp_path / "run.bag")
    check_mutations(path, count)
