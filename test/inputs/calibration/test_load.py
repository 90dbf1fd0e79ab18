import json
from dataclasses import fields, replace

import cv2
import numpy as np
import pytest
import yaml
from support.calibration_files import BASALT, ORB_SLAM
from support.recordings import CAMERA, NOISE_YAML, RIG, T_CAM_IMU, UNIX_NS
from support.toy import CAMERAS

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.inputs.calibration.load import load_calibration
from ct_sfm_ros.outputs.camchain import save_camchain, to_chain
from ct_sfm_ros.sensors import Calibration, ImuNoise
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
        Calibration(CAMERA, time_offset_s=0.02, offset_was_of_middle_row=True, T_base_imu=T_CAM_IMU),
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
        "rostopic": "/camera/image_raw",
        "cam_overlaps": [],
        "distortion_coeffs": list(CAMERA.distortion),
        "T_cam_imu": T_CAM_IMU.tolist(),
        "timeshift_cam_imu": 0.004,
        "line_delay": 0.03125 / 64,
    }


@pytest.mark.parametrize("model", CAMERAS)
def test_every_lens_is_written_whole_and_in_a_form_that_kalibr_has(tmp_path, write, model):
    save_camchain(tmp_path / "camchain.yaml", Calibration(camera := CAMERAS[model]), "/cam0/image_raw")
    assert load_calibration(tmp_path / "camchain.yaml").camera == camera
    entry = yaml.safe_load((tmp_path / "camchain.yaml").read_text())["cam0"]
    assert len(entry["intrinsics"]) == {"pinhole": 4, "omni": 5, "ds": 6, "eucm": 6}[entry["camera_model"]]
    assert len(entry["distortion_coeffs"]) == {"radtan": 4, "equidistant": 4, "none": 0}[entry["distortion_model"]]
    assert entry["rostopic"] == "/cam0/image_raw"
    stated_px = entry.pop("ct_sfm").get("which_is_off_by_px", 0.0)
    kalibrs = load_calibration(write({"cam0": entry})).camera
    error_px = abs(kalibrs.project(camera.unproject(camera.grid_px())) - camera.grid_px()).max()
    assert error_px == pytest.approx(stated_px, abs=1e-3)


def test_an_edit_to_kalibrs_coefficients_wins_over_the_exact_lens_beside_them(write):
    entry = to_chain(Calibration(CAMERAS["rational"]))["cam0"] | {"distortion_coeffs": [0.1, 0.0, 0.0, 0.0]}
    assert load_calibration(write({"cam0": entry})).camera.distortion == (0.1, 0.0, 0.0, 0.0)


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


def test_rational_model_projects_as_opencv_does(write):
    d = [0.509, -2.837, 0.0004, -0.0001, 1.645, 0.376, -2.631, 1.557]
    path = write({"width": 640, "height": 480, "distortion_model": "rational_polynomial", "K": K, "D": d})
    wanted = cv2.projectPoints(POINTS, np.zeros(3), np.zeros(3), np.reshape(K, (3, 3)), np.array(d))[0][:, 0]
    np.testing.assert_allclose(load_calibration(path).camera.project(POINTS), wanted, atol=1e-9)


@pytest.mark.parametrize(
    ("projection", "first", "distortion", "model", "coefficients"),
    [
        ("omni", [1.7], [0.1, 0.2, 0.01, 0.02], "unified", (0.1, 0.2, 0.01, 0.02, 1.7)),
        ("omni", [1.7], [], "unified", (0, 0, 0, 0, 1.7)),
        ("ds", [-0.2, 0.6], [], "double_sphere", (-0.2, 0.6)),
        ("eucm", [0.6, 1.1], [], "extended_unified", (0.6, 1.1)),
    ],
)
def test_kalibrs_spherical_models_begin_with_their_own_coefficients(
    write, projection, first, distortion, model, coefficients
):
    keys = {"distortion_model": "radtan" if distortion else "none", "distortion_coeffs": distortion}
    camera = load_calibration(write(chain(camera_model=projection, intrinsics=[*first, 80, 81, 47, 31], **keys))).camera
    assert camera == replace(CAMERA, model=model, distortion=coefficients)


def test_vins_mei_is_the_unified_model(write):
    lens = {"model_type": "MEI", "image_width": 96, "image_height": 64, "mirror_parameters": {"xi": 1.7}}
    lens["projection_parameters"] = {"gamma1": 80, "gamma2": 81, "u0": 47, "v0": 31}
    lens["distortion_parameters"] = dict(zip(("k1", "k2", "p1", "p2"), CAMERA.distortion, strict=True))
    assert load_calibration(write(lens)).camera == replace(
        CAMERA, model="unified", distortion=(*CAMERA.distortion, 1.7)
    )


def test_basalt_gives_the_chosen_camera_its_mounting_and_the_noise(write):
    left, right = (load_calibration(write(BASALT), settings=InputSettings(camera=name)) for name in ("", "cam1"))
    assert left.camera == Camera("double_sphere", 512, 512, 158.0, 159.0, 255.0, 257.0, (-0.17, 0.59))
    assert right.camera == Camera("equidistant", 640, 480, 190.0, 191.0, 320.0, 240.0, (0.1, 0.2, 0.3, 0.4))
    np.testing.assert_allclose(left.T_cam_imu @ (0.05, 1.0, 0.0, 1.0), (1.0, 0.0, 0.0, 1.0), atol=1e-6)
    assert (left.time_offset_s, left.readout_s, left.noise) == (0.004, None, ImuNoise(3e-4, 1e-4, 0.016, 1e-3))
    with pytest.raises(InputError, match="no camera cam2"):
        load_calibration(write(BASALT), settings=InputSettings(camera="cam2"))


@pytest.mark.parametrize("is_old", [False, True])
def test_orb_slam_gives_either_camera_in_either_version(write, is_old):
    old = ORB_SLAM.replace("Camera1.", "Camera.").replace("IMU.T_b_c1", "Tbc").replace("Stereo.T_c1_c2", "Tlr")
    path = write(old if is_old else ORB_SLAM)
    left, right = (load_calibration(path, settings=InputSettings(camera=name)) for name in ("", "cam1"))
    assert left.camera == Camera("radtan", 752, 480, 458.6, 457.3, 367.2, 248.4, (-0.28, 0.07, 2e-4, 2e-5, 0.0))
    assert (right.camera.fx, right.camera.distortion[0], left.noise) == (
        457.6,
        -0.27,
        ImuNoise(1.7e-4, 2e-5, 2e-3, 3e-3),
    )
    np.testing.assert_allclose(left.T_cam_imu @ (0.05, 1.0, 0.0, 1.0), (1.0, 0.0, 0.0, 1.0), atol=1e-12)
    np.testing.assert_allclose(right.T_cam_imu @ (0.05, 1.0, 0.0, 1.0), (0.89, 0.0, 0.0, 1.0), atol=1e-12)


def test_orb_slam_keeps_the_raw_lenses_of_a_pair_that_it_rectifies_under_left_and_right(write):
    R = rotations.exp(np.array([0.0, 0.02, 0.0]))
    keys = {f"Camera.{key}": value for key, value in {"fx": 380, "fy": 380, "cx": 320, "cy": 240}.items()}
    keys["Tbc"] = np.eye(4).tolist()
    for side, k1, turn, shift_px in (("LEFT", -0.28, R, 0.0), ("RIGHT", -0.27, np.eye(3), -38.0)):
        own = {"width": 640, "height": 480, "K": K, "D": [k1, 0.07, 0, 0, 0], "R": turn.tolist()}
        own["P"] = [380, 0, 320, shift_px, 0, 380, 240, 0, 0, 0, 1, 0]
        keys |= {f"{side}.{key}": value for key, value in own.items()}
    choices = InputSettings(), InputSettings(camera="cam1"), InputSettings(image_topic="left/image_rect")
    left, right, rectified = (load_calibration(write(keys), settings=choice) for choice in choices)
    assert [(c.camera.fx, c.camera.distortion[:1]) for c in (left, right)] == [(400, (-0.28,)), (400, (-0.27,))]
    assert rectified.camera.fx == 380 and not any(rectified.camera.distortion)
    np.testing.assert_allclose(left.T_cam_imu, np.eye(4), atol=1e-12)
    np.testing.assert_allclose(right.T_cam_imu, rotations.rigid(R, np.array([-0.1, 0.0, 0.0])), atol=1e-12)
    np.testing.assert_allclose(rectified.T_cam_imu[:3, :3], R, atol=1e-12)


@pytest.mark.parametrize(
    ("keys", "first_row_s"),
    [
        ({}, 0.005),
        ({"line_delay": 0.03 / 64}, 0.02),
        ({"ct_sfm": {"format_version": 1}}, 0.02),
        ({"ct_sfm": {"format_version": 1, "timeshift_row": "middle"}}, 0.005),
    ],
)
def test_kalibrs_offset_is_the_middle_rows_and_ours_the_firsts(write, keys, first_row_s):
    path = write(chain(timeshift_cam_imu=0.02, **keys))
    assert load_calibration(path, settings=InputSettings(readout_s=0.03)).time_offset_s == pytest.approx(first_row_s)
    assert load_calibration(path, settings=InputSettings(readout_s=0.03, time_offset_s=0.1)).time_offset_s == 0.1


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


def test_text_pasted_from_a_web_page_is_read(write):
    assert load_calibration(write(yaml.safe_dump(chain()).replace(" ", "\u00a0"))).camera.fx == 80
    assert load_calibration(write(f"```yaml\n{yaml.safe_dump(chain())}```\n")).camera.fx == 80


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
        (chain(camera_model="ftheta"), "camera_model is 'ftheta'"),
        (chain(camera_model="ds", distortion_model="none", intrinsics=[0, 2, 80, 81, 47, 31]), "alpha of the .* is 2"),
        ({"width": 640, "height": 480, "k": K, "d": [0.1] * 12}, "thin prism"),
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
        ("a: [" + "1," * 300_000 + "]", "more than 20,000 values"),
        ({"compatible_settings": [{}] * 30_000}, "more than 20,000 values"),
        ("cam0:\n  a: [1]\n\tb: 2", "spaces, not tabs"),
        (aliases(19), "resolution is"),
        (aliases(30), "more than 100 YAML aliases"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_unusable_calibration_is_refused_with_file_and_cause(write, content, message):
    with pytest.raises(InputError, match=f"file.yaml.*{message}"):
        load_calibration(write(content))
