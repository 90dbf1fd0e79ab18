"""Two cameras that share neither lens, rate, clock nor shutter, from tracks to a solved bundle."""

from dataclasses import replace

import numpy as np
import pytest
from support.runs import simulated
from support.toy import toy_problem

from ct_sfm_ros import Settings
from ct_sfm_ros.bundle.health import scale_sigma
from ct_sfm_ros.bundle.priors import Belief, set_prior
from ct_sfm_ros.bundle.structure import Structure
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.live.start.first_bundle import new_bundle
from ct_sfm_ros.sensors import Calibration, Tracks
from ct_sfm_ros.simulation import shutter
from ct_sfm_ros.simulation.motions import Motion, orbit
from ct_sfm_ros.simulation.vehicle import drive
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.linearisation import Evaluation
from ct_sfm_ros.spline.spline import Spline

T_RIGHT_LEFT = rotations.rigid(rotations.exp([0.02, -0.1, 0.01]), np.array([-0.3, 0.01, 0.02]))
LENS = Camera("radtan", 640, 480, 400.0, 402.0, 318.0, 243.0, (-0.1, 0.02, 0.0, 0.0))


def both_cameras(motion):
    """Return the simulation, its true rig, and keyframes. The second camera sees what the first just saw."""
    left = simulated(motion, features=60, range_m=(2.0, 8.0))
    right = Calibration(LENS, T_RIGHT_LEFT @ left.calibration.T_cam_imu, time_offset_s=-0.02, readout_s=0.015)
    moved = Motion(motion.duration_s, lambda t_s: motion.T_world_cam(t_s) @ rotations.invert(T_RIGHT_LEFT))
    frames, rng = left.tracks[:-3:6], np.random.default_rng(0)
    for before in left.tracks[2:-3:7]:
        stamp_ns = before.stamp_ns + 11_000_000
        (sweep,) = shutter.sweeps(moved, np.array([right.first_row_ns(stamp_ns) * 1e-9]), right.readout_s)
        uv_px = shutter.observe(LENS, sweep, left.landmarks_m[before.ids]) + rng.normal(0.0, 0.25, (len(before), 2))
        frames.append(Tracks(stamp_ns, before.ids, uv_px, camera=1)[np.isfinite(uv_px[:, 0])])
    return left, replace(left.calibration, more_cameras=(right,)), sorted(frames, key=lambda frame: frame.stamp_ns)


def solved(simulation, belief, frames, scale=1.0):
    T = simulation.truth.T_world_imu.copy()
    T[:, :3, 3] *= scale
    spline = Spline.fit("split", simulation.truth.t_ns, T, 0.05, 0.075)
    structure = Structure.of(frames[:-1]).extended(frames[-1])
    bundle = new_bundle(spline, np.zeros(6), structure, simulation.imu, belief.calibration, Settings())
    set_prior(bundle, belief, 10**8)
    bundle.triangulate_all()
    bundle.adjust(30)
    return bundle


def test_the_second_camera_s_mounting_clock_and_lens_are_found_and_the_first_s_are_held():
    simulation, true, frames = both_cameras(orbit(0, 4.0))
    errors = {"time_offset": 0.004, "readout": -0.003, "rotation": 0.01, "lever_arm": 0.03, "focal": 6.0}
    errors = {f"cam1.{name}": error for name, error in errors.items()}
    given = rig.moved(true, rig.sigmas(true, errors))
    bundle = solved(simulation, Belief(given, {name: 5.0 * abs(error) for name, error in errors.items()}), frames)
    left = rig.difference(bundle.motion.calibration, true)
    assert np.all(np.abs(left) <= 0.15 * np.abs(rig.sigmas(true, errors)))
    assert np.nanmedian(bundle.error_px) < 0.5
    cloud = bundle.cloud()
    assert np.median(np.linalg.norm(cloud.xyz_m - simulation.landmarks_m[cloud.ids], axis=1)) < 0.1


def test_two_cameras_give_the_scale_at_a_steady_speed_where_one_does_not():
    simulation, true, frames = both_cameras(drive([(3.0, 0.8, 0.0)]))

    both = solved(simulation, Belief(true, {}), frames, scale=1.3)
    ends_m = both.motion.spline.at(np.array([5, 25]) * 10**8).position_m
    assert np.linalg.norm(ends_m[1] - ends_m[0]) == pytest.approx(1.6, rel=0.01)
    one = solved(simulation, Belief(true, {}), [frame for frame in frames if frame.camera == 0])
    assert scale_sigma(both) < 0.01 and scale_sigma(one) > 0.1


def test_a_rig_s_columns_begin_alike_whatever_its_cameras():
    three = rig.Rig(toy_problem(cameras=3)[1].calibration)
    assert three.columns.items() >= rig.COLUMNS.items() and three.columns["readout"] == three.columns["cam0.readout"]
    sensors = ("cam0", "imu", "wheels", "cam1", "cam2")
    assert np.r_[tuple(three.columns[name] for name in sensors)].tolist() == list(range(three.size))


def test_a_view_by_a_camera_that_the_rig_lacks_is_refused():
    problem, parameters = toy_problem(cameras=2)
    with pytest.raises(ValueError, match="1 cameras"):
        Evaluation(problem, replace(parameters, calibration=replace(parameters.calibration, more_cameras=())))
