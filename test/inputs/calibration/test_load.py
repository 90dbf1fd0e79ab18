import json
from dataclasses import fields, replace

import cv2
import numpy as np
import pytest
import yaml
from support.recordings import CAMERA, NOISE_YAML, RIG, T_CAM_IMU, UNIX_NS

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.inputs.calibration.load import camera_from_info, load_calibration, read_part
from ct_sfm_ros.inputs.calibration.part import Wanted
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.settings.inputs import InputSettings

LENS = {
    "intrinsics": [80, 81, 47, 31],
    "resolution": [96, 64],
    "distortion_model": "radtan",
    "distortion_coeffs": [0] * 4,
}
POINTS = np.array([[0.3, -0.2, 1.0], [-0.5, 0.35, 1.0]])
K = [400.0, 0.0, 320.0, 0.0, 400.0, 240.0, 0.0, 0.0, 1.0]


@pytest.fixture
def write(tmp_path):
    def write_file(content, name="file.yaml"):
        (tmp_path / name).write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")
        return tmp_path / name

    return write_file


def chain(**changes):
    return {"cam0": LENS | changes}


@pytest.mark.parametrize(
    "calibration",
    [
        Calibration(CAMERA),
        replace(RIG, clock_drift=5e-4, drift_origin_ns=UNIX_NS, accel_scale=1.08, gravity_m_s2=9.79),
        replace(RIG, camera=replace(CAMERA, distortion=(0.1, 0.2, 0.0, 0.0, -0.3)), time_offset_s=0.0, readout_s=0.0),
        replace(RIG, camera=replace(CAMERA, model="equidistant"), readout_s=-0.0625),
        replace(RIG, camera=replace(CAMERA, model="atan", distortion=(1e-5, -0.003, 0.89))),
    ],
)
def test_camchain_round_trips_every_field(tmp_path, calibration):
    save_camchain(tmp_path / "camchain.yaml", calibration)
    loaded = load_calibration(tmp_path / "camchain.yaml")
    for field in fields(Calibration):
        np.testing.assert_equal(getattr(loaded, field.name), getattr(calibration, field.name), field.name)


def test_camchain_is_plain_kalibr_with_one_extra_key(tmp_path):
    save_camchain(tmp_path / "camchain.yaml", RIG)
    document = yaml.safe_load((tmp_path / "camchain.yaml").read_text())
    assert list(document) == ["cam0"] and document["cam0"].pop("ct_sfm")["format_version"] == 1
    assert document["cam0"] == LENS | {
        "camera_model": "pinhole",
        "distortion_coeffs": list(CAMERA.distortion),
        "T_cam_imu": T_CAM_IMU.tolist(),
        "timeshift_cam_imu": 0.004,
        "line_delay": 0.03125 / 64,
    }


def test_both_directions_of_the_transform_agree(write):
    for keys in ({"T_cam_imu": T_CAM_IMU.tolist()}, {"T_imu_cam": np.linalg.inv(T_CAM_IMU).round(4).tolist()}):
        T_cam_imu = load_calibration(write(chain(**keys))).T_cam_imu
        np.testing.assert_allclose(T_cam_imu, T_CAM_IMU, atol=2e-4)
        np.testing.assert_allclose(T_cam_imu[:3, :3] @ T_cam_imu[:3, :3].T, np.eye(3), atol=1e-12)


def test_asl_mounts_both_sensors_on_a_body_and_knows_no_timing(write):
    T_body_imu = rotations.rigid(rotations.exp(np.array([0.1, 0.7, 0.0])), np.array([0.1, 0.2, 0.3]))
    camera = LENS | {"T_BS": {"data": (T_body_imu @ np.linalg.inv(T_CAM_IMU)).ravel().tolist()}}
    imu = yaml.safe_load(NOISE_YAML) | {"T_BS": {"data": T_body_imu.ravel().tolist()}}
    calibration = load_calibration([write(imu, "imu.yaml"), write(camera)])
    np.testing.assert_allclose(calibration.T_cam_imu, T_CAM_IMU, atol=1e-12)
    assert (calibration.time_offset_s, calibration.readout_s, calibration.noise.accel_walk) == (None, None, 4e-3)


def test_noise_file_overrides_the_chains_copy_in_either_order(write, tmp_path):
    save_camchain(tmp_path / "camchain.yaml", RIG)
    files = [write(NOISE_YAML), tmp_path / "camchain.yaml"]
    assert load_calibration(files).noise.gyro_density == load_calibration(files[::-1]).noise.gyro_density == 1e-3


def test_camera_of_a_chain_is_chosen_by_name_or_topic(write):
    path = write({"cam0": LENS, "cam1": LENS | {"intrinsics": [70, 70, 47, 31], "rostopic": "/right"}})
    choices = InputSettings(), InputSettings(camera="cam1"), InputSettings(image_topic="/right/compressed")
    assert [load_calibration(path, settings=choice).camera.fx for choice in choices] == [80, 70, 70]


def test_kalibrs_fov_model_projects_as_its_formula(write):
    camera = load_calibration(write(chain(distortion_model="fov", distortion_coeffs=[0.9]))).camera
    radius = np.hypot(*POINTS[:, :2].T)[:, None]
    wanted = POINTS[:, :2] / radius * np.arctan(2 * radius * np.tan(0.45)) / 0.9 * (80, 81) + (47, 31)
    np.testing.assert_allclose(camera.project(POINTS), wanted, atol=1e-9)


def test_rational_model_is_refitted_only_where_that_is_faithful():
    mild = [0.5, 0.05, 0.001, -0.002, 0.0, 0.55, 0.06, 0.001]
    wanted = cv2.projectPoints(POINTS, np.zeros(3), np.zeros(3), np.reshape(K, (3, 3)), np.array(mild))[0][:, 0]
    np.testing.assert_allclose(
        camera_from_info(640, 480, "rational_polynomial", K, mild).project(POINTS), wanted, atol=0.3
    )
    with pytest.raises(InputError, match="radtan takes up to 5"):
        camera_from_info(640, 480, "rational_polynomial", K, [0.0, 0.0, 0.0, 0.0, 0.0, 0.9, 0.0, 0.0])


def test_echoed_camera_info_is_a_calibration(write):
    echoed = (
        f"height: 480\nwidth: 640\ndistortion_model: equidistant\nd: [0.1, 0.0, 0.0, 0.0]\nk: {K}\n---\nheight: 480\n"
    )
    camera = load_calibration(write(echoed)).camera
    assert (camera.model, camera.fx, camera.cy, camera.distortion[0]) == ("equidistant", 400.0, 240.0, 0.1)


def test_vins_fusion_finds_its_lens_file_and_moves_td_to_the_first_row(write):
    lens = {"model_type": "PINHOLE", "image_width": 96, "image_height": 64}
    lens["projection_parameters"] = {"fx": 80, "fy": 81, "cx": 47, "cy": 31}
    lens["distortion_parameters"] = dict(zip(("k1", "k2", "p1", "p2"), CAMERA.distortion, strict=True))
    write(lens, "left.yaml")
    rig = {"cam0_calib": "left.yaml", "body_T_cam0": {"data": np.linalg.inv(T_CAM_IMU).ravel().tolist()}}
    rig |= {"td": 0.02, "rolling_shutter": 1, "rolling_shutter_tr": 0.03}
    calibration = load_calibration(write(rig))
    assert (calibration.camera, calibration.time_offset_s) == (CAMERA, pytest.approx(0.005))
    np.testing.assert_allclose(calibration.T_cam_imu, T_CAM_IMU, atol=1e-12)
    assert load_calibration(write(rig | {"estimate_extrinsic": 2})).T_cam_imu is None


def test_gyroflow_readout_belongs_to_one_video_mode(write):
    profile = {"calib_dimension": {"w": 640, "h": 480}, "fps": 30, "frame_readout_time": 16}
    profile["fisheye_params"] = {"camera_matrix": np.reshape(K, (3, 3)).tolist(), "distortion_coeffs": [0] * 4}
    profile["compatible_settings"] = [{"width": 320, "height": 240, "fps": 60, "frame_readout_time": 8}]
    modes = [((640, 480), 29.97), ((320, 240), 59.94), ((320, 240), 30.0), ((640, 480), 60.0)]
    readouts_s = [read_part(write(profile), Wanted("", "", *mode)).readout_s for mode in modes]
    assert readouts_s == [0.016, 0.008, None, None]
    with pytest.raises(InputError, match="SuperView"):
        load_calibration(write(profile | {"digital_lens": "gopro_superview"}))


def test_text_pasted_from_a_web_page_is_read(write):
    assert load_calibration(write(yaml.safe_dump(chain()).replace(" ", "\u00a0"))).camera.fx == 80


def test_python_tags_build_no_objects(write, tmp_path):
    marker = tmp_path / "made"
    path = write(yaml.safe_dump(chain()) + f"note: !!python/object/apply:os.mkdir ['{marker}']\n")
    assert load_calibration(path).camera.fx == 80
    assert not marker.exists()


def aliases(levels):
    lines = [f"a{k}: &a{k} [{', '.join([f'*a{k - 1}' if k else '1'] * 5)}]" for k in range(levels)]
    return "\n".join([*lines, f"cam0: {{distortion_model: none, resolution: *a{levels - 1}}}"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (chain(camera_model="omni"), "camera_model is 'omni'"),
        (chain(distortion_model="mystery"), "'mystery' is not supported"),
        (chain(intrinsics=[80, 81, 47]), r"intrinsics is \[80, 81, 47\]. It must be 4 numbers"),
        (chain(intrinsics=[0.8, 0.8, 0.5, 0.5]), "cannot belong to a 96x64 image"),
        (chain(resolution=[100_000, 100_000]), "size is 100000x100000"),
        (chain(T_cam_imu=np.diag([1, -1, 1, 1]).tolist()), "mirrors an axis"),
        (chain(T_cam_imu=T_CAM_IMU.T.tolist()), "row by row"),
        (chain(T_cam_imu=rotations.rigid(np.eye(3), np.array([0, 0, 40.0])).tolist()), "in metres"),
        (chain(line_delay=30), "line_delay in seconds"),
        (chain(timeshift_cam_imu="0,5"), "timeshift_cam_imu is '0,5'"),
        (chain(ct_sfm={"format_version": 2}), "update ct_sfm_ros"),
        (NOISE_YAML, "has no lens"),
        (NOISE_YAML.replace("1e-3", "0"), "gyroscope_noise_density is '0'"),
        ({"name": "rig"}, "none of the keys"),
        ("cam0:\n  a: 1\n b: 2", "line 3 is not valid"),
        ("#" * (2 << 20), "limit for such a file is 1 MiB"),
        ("[" * 5000, "nests deeper than 32"),
        ('{"a": ' * 50_000, "nests deeper than 32"),
        (aliases(19), "resolution is"),
        (aliases(30), "more than 100 YAML aliases"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_unusable_calibration_is_refused_with_file_and_cause(write, content, message):
    with pytest.raises(InputError, match=f"file.yaml.*{message}"):
        load_calibration(write(content))
