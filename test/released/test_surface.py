"""What releases fea7823 and 6d67632 offered. These lists only grow. nodes/test_released.py has the nodes."""

import inspect
import pkgutil
import runpy
from pathlib import Path
from xml.etree import ElementTree

import av
import click
import numpy as np
import pytest

import ct_sfm_ros
from ct_sfm_ros import Calibration, Camera, ImuNoise, InputError, Odometry, Settings, Trajectory, load_calibration
from ct_sfm_ros.cli.main import main

ROOT, CLIP = Path(__file__).parents[2], Path(__file__).with_name("stored") / "input"
ARGUMENTS = {  # in their order; = marks one that may be left out
    "Calibration": "camera T_cam_imu= time_offset_s= readout_s= noise=",
    "Camera": "model width height fx fy cx cy distortion=",
    "Camera.project": "self points_cam",
    "Camera.unproject": "self uv_px",
    "ImuNoise": "gyro_density= gyro_walk= accel_density= accel_walk=",
    "load_calibration": "paths",
    "load_map": "path",
    "save_map": "path places",
    "Odometry": "calibration settings= mask= mapping=",
    "Odometry.add_imu": "self t_ns gyro_rad_s accel_m_s2",
    "Odometry.add_image": "self stamp_ns image",
    "Odometry.map": "self",
    "Odometry.pose_in_map": "self",
    "Settings.updated": "self changes",
    "Trajectory.load": "path",
    "Trajectory.save": "self file",
    **{f"Trajectory.{name}": "self t_ns" for name in ("pose", "velocity", "acceleration", "angular_rate", "covers")},
}
FLAGS = {  # = lists the choices
    "benchmark": "--only=accuracy,readout,revisit,solver,speed,startup,length,endurance,consistency,nodes,"
    "loops,lookalikes,area,vehicles,calibration,honesty,wall --peer --earlier --json",
    "calibrate": "--out --imu --calib --start --duration --config --set",
    "convert": "--out --imu --calib --encoding=mono8,rgb8,jpeg --storage=sqlite3,mcap --config --set --wheels --gnss",
    "demo": "--out --config --set",
    "experiment": "name=convergence,knot-spacing,projection,timing,sew,se3,readout --out --count --recording --imu "
    "--calib --config --set",
    "export": "--format=colmap,nerfstudio,video --out --input --stabilise --stabilize",
    "info": "--json --imu --calib --config --set",
    "run": "--out --imu --calib --no-refine --dense --start --duration --config --set --truth --wheels --gnss --map",
    "solve": "--out --spline=split,se3 --projection=static,newton,lifting,hybrid --init=auto,cold --knot-spacing "
    "--config --set",
}
SETTINGS = {
    "input": "image_topic imu_topic camera mask time_offset_s readout_s gyro_unit=auto,rad/s,deg/s "
    "accel_unit=auto,m/s^2,g time_unit=auto,s,ms,us,ns gyro_counts_per_deg_s accel_counts_per_g imu_axes join_chapters",
    "tracker": "features max_size_px",
    "resampler": "rate_hz",
    "solver": "spline=split,se3 projection=static,newton,lifting,hybrid preset=default,paper imu_weights=default,paper "
    "max_iterations",
    "estimator": "window_s keyframe_interval_s rotation_spacing_s position_spacing_s coast_s "
    "hold_calibration history_s",
    "calibrate": "free_lens free_accel_scale repair",
    "map": "enabled",
    "dense": "features max_depth_sigma max_points",
}
LAUNCH_ARGUMENTS = {
    "live": "image_topic imu_topic camera_info_topic calibration imu_calibration base_frame params_file namespace "
    "front_end estimator rviz use_sim_time wheel_topic odom_frame mapper map one_process",
    "bag": "input player imu_log rate rviz use_sim_time",
    "demo": "rate rviz mapper use_sim_time",
}


def lacking(released, choices_by_name):
    """Return the released names that are gone, or have lost a choice."""
    wanted = {name: set(choices.split(",")) - {""} for name, _, choices in (w.partition("=") for w in released.split())}
    return [name for name in wanted if name not in choices_by_name or wanted[name] - set(choices_by_name[name])]


@pytest.mark.parametrize("path", ARGUMENTS)
def test_a_call_takes_the_same_arguments_and_needs_no_more(path):
    owner, _, method = path.partition(".")
    target = getattr(getattr(ct_sfm_ros, owner), method) if method else getattr(ct_sfm_ros, owner)
    signature, released = inspect.signature(target), ARGUMENTS[path].split()
    assert list(signature.parameters)[: len(released)] == [name.rstrip("=") for name in released]
    signature.bind(**dict.fromkeys(name for name in released if not name.endswith("=")))


def test_a_program_written_against_the_api_runs(tmp_path):
    odometry = Odometry(load_calibration([CLIP / "camchain.yaml", CLIP / "imu.yaml"]), Settings(), None)
    log = np.loadtxt(CLIP / "imu.csv", delimiter=",", skiprows=1)
    states = odometry.add_imu(np.rint(log[:, 0] * 1e9).astype(np.int64), log[:, 1:4], log[:, 4:7])
    with av.open(str(CLIP / "video.mp4")) as video:
        for frame in video.decode(video=0):
            states += odometry.add_image(round(frame.time * 1e9), frame.to_ndarray(format="rgb24"))
    state = (states + odometry.finish())[-1]
    assert (odometry.status.phase.value, type(odometry.status.message)) == ("tracking", str)
    phases = {phase.value for phase in type(odometry.status.phase)}
    assert phases >= {"calibrating", "starting", "resting", "tracking", "coasting", "lost"}
    assert (state.T_world_imu.shape, state.covariance.shape) == ((4, 4), (9, 9))
    vectors = state.velocity_world_m_s, state.angular_rate_imu_rad_s, state.gyro_bias_rad_s, state.accel_bias_m_s2
    assert np.shape(vectors) == (4, 3)
    assert odometry.landmarks().xyz_m.shape == odometry.landmarks().rgb.shape
    assert isinstance(odometry.calibration, Calibration) and isinstance(odometry.calibration.noise, ImuNoise)
    assert all(isinstance(warning, str) for warning in odometry.take_warnings())

    odometry.trajectory().save(tmp_path / "live.npz")
    trajectory = Trajectory.load(tmp_path / "live.npz")
    assert np.shape(trajectory.spans_ns) == (1, 2) and len(trajectory.knot_spacing_s) == 2
    assert trajectory.covers(state.t_ns) and trajectory.start_ns < state.t_ns <= trajectory.end_ns
    np.testing.assert_allclose(trajectory.pose(state.t_ns), state.T_world_imu, atol=0.05)
    for method in (trajectory.velocity, trajectory.acceleration, trajectory.angular_rate):
        assert method(np.array([state.t_ns] * 2)).shape == (2, 3)
        with pytest.raises(ValueError):
            method(trajectory.end_ns + 10**10)


@pytest.mark.parametrize(
    ("model", "distortion", "u_px"),
    [("radtan", (-0.2, 0.0, 0.0, 0.0, 0.0), 510.0), ("equidistant", (), 505.459), ("atan", (0.0, 0.0, 0.9), 507.935)],
)
def test_a_lens_model_keeps_its_meaning(model, distortion, u_px):
    camera, ray = Camera(model, 640, 480, 400.0, 400.0, 320.0, 240.0, distortion), np.array([[0.5, 0.0, 1.0]])
    np.testing.assert_allclose(camera.project(ray), [[u_px, 240.0]], atol=1e-3)
    np.testing.assert_allclose(np.cross(camera.unproject(camera.project(ray)), ray), 0.0, atol=1e-9)


def test_a_calibration_may_lack_its_lens():
    assert not Calibration(Camera("radtan", 640, 480, 400.0, 400.0, 320.0, 240.0), has_lens=False).is_complete


def test_the_errors_keep_their_names():
    assert issubclass(ct_sfm_ros.EstimationError, Exception)
    with pytest.raises(InputError):
        Settings().updated({"tracker.features": "many"})


@pytest.mark.parametrize("name", FLAGS)
def test_a_command_keeps_its_flags(name):
    parameters = main.get_command(click.Context(main), name).params
    assert lacking(FLAGS[name], {flag: getattr(p.type, "choices", ()) for p in parameters for flag in p.opts}) == []


@pytest.mark.parametrize("section", SETTINGS)
def test_the_settings_keep_their_keys(section):
    choices = {entry.key.removeprefix(f"{section}."): entry.choices for entry in Settings().entries()}
    assert lacking(SETTINGS[section], choices) == []


@pytest.mark.parametrize("name", LAUNCH_ARGUMENTS)
def test_a_launch_file_keeps_its_arguments(name):
    launch = ElementTree.parse(ROOT / "launch" / f"{name}.launch.xml")
    assert lacking(LAUNCH_ARGUMENTS[name], {argument.get("name"): () for argument in launch.findall("arg")}) == []


def test_the_executables_are_installed(monkeypatch):
    given = {}
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr("setuptools.setup", lambda **arguments: given.update(arguments))
    runpy.run_path("setup.py", run_name="__main__")
    targets = dict(line.split(" = ") for line in given["entry_points"]["console_scripts"])
    for name in ("ct-sfm", "tracker", "imu_buffer", "estimator", "player", "mapper", "all_in_one"):
        assert callable(pkgutil.resolve_name(targets[name]))
