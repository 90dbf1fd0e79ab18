"""Whole runs on rendered clips: loops, losses and saved maps."""

from dataclasses import replace

import numpy as np
import pytest
from support.runs import poses_of

from ct_sfm_ros import InputError, Odometry, Settings, load_map, save_map
from ct_sfm_ros.benchmark.loops import corridor_clip, false_fixes, mapped, small_clip
from ct_sfm_ros.outputs.folder import summarize, write_results
from ct_sfm_ros.outputs.report.page import write_report
from ct_sfm_ros.pipeline.recording import reconstruct
from ct_sfm_ros.results import Poses
from ct_sfm_ros.simulation.lookalikes import tiled_courtyard
from ct_sfm_ros.simulation.motions import orbit
from ct_sfm_ros.simulation.scene import courtyard
from ct_sfm_ros.simulation.scoring import alignment, score

HELD = Settings().updated({"estimator.hold_calibration": True})
COVERED_NS = (19 * 10**9, 23 * 10**9)


def run(clip, frames, settings=HELD, **options):
    simulation = clip.simulation
    return reconstruct(lambda: iter(frames), len(frames), simulation.imu, simulation.calibration, settings, **options)


def together(*parts):
    return Poses(np.concatenate([part.t_ns for part in parts]), np.concatenate([part.T_world_imu for part in parts]))


@pytest.fixture(scope="module")
def covered(lap):
    clip, frames = lap
    dark = np.zeros_like(frames[0].gray)
    return run(clip, [replace(f, gray=dark) if COVERED_NS[0] <= f.stamp_ns < COVERED_NS[1] else f for f in frames])


@pytest.fixture(scope="module")
def first_part(lap):
    return run(lap[0], lap[1][:150])


def test_the_stretches_on_either_side_of_a_loss_are_joined(lap, covered):
    truth = lap[0].truth
    assert (len(covered.trajectory.spans_ns), covered.pieces) == (2, 1)
    assert score(truth, poses_of(covered)).ate_m < min(0.03, score(truth, covered.mapped.unclosed).ate_m)
    assert not any("loosely" in warning for warning in covered.warnings)


def test_the_cloud_comes_from_the_closed_solution(lap, covered):
    T = alignment(lap[0].truth, poses_of(covered))
    late = np.isin(covered.landmarks.ids, covered.sightings.ids[covered.sightings.stamp_ns > COVERED_NS[1]])
    off_wall_m = lap[0].scene.distance_m(covered.landmarks.xyz_m @ T[:3, :3].T + T[:3, 3])
    assert np.median(off_wall_m[late]) < 2 * np.median(off_wall_m[~late]) < 0.1


def test_a_live_pose_in_the_map_returns_within_a_second_of_a_loss(lap, covered):
    live = covered.mapped.live
    assert live.t_ns[live.t_ns > COVERED_NS[1]][0] < COVERED_NS[1] + 10**9
    assert score(lap[0].truth, live).ate_m < 0.2


def test_a_run_stores_its_map_and_its_report_draws_the_loops(covered, tmp_path):
    write_results(tmp_path, covered)
    write_report(tmp_path / "report.html", covered, tmp_path)
    assert 'id="loops"' in (tmp_path / "report.html").read_text()
    assert summarize(covered)["loops"] >= 1
    assert len(np.loadtxt(tmp_path / "live_map.tum")) == len(covered.mapped.live.t_ns)
    assert load_map(tmp_path).points.tobytes() == covered.mapped.map.points.tobytes()


def test_with_a_saved_map_two_runs_are_one_path(lap, first_part):
    clip, frames = lap
    later = run(clip, frames[330:], saved_map=first_part.mapped.map)
    assert later.warnings == []
    assert score(clip.truth, together(poses_of(first_part), poses_of(later))).ate_m < 0.04
    assert score(clip.truth, together(poses_of(first_part), later.mapped.live)).ate_m < 0.06
    assert len(later.mapped.map.axes) < 1.5 * len(first_part.mapped.map.axes)


def test_a_map_of_another_place_is_not_used_and_a_warning_says_so(first_part):
    clip = small_clip(orbit(1, 4.0), courtyard(1), 15.0)  # the same shapes in other paint
    frames = list(clip.frames())
    found, plain = run(clip, frames, saved_map=first_part.mapped.map), run(clip, frames)
    assert ["given map" in warning for warning in found.warnings] == [True]
    np.testing.assert_allclose(poses_of(found).T_world_imu, poses_of(plain).T_world_imu, atol=1e-9)
    np.testing.assert_allclose(found.mapped.map.T_map_place, plain.mapped.map.T_map_place, atol=1e-6)


def test_a_program_gets_its_pose_in_a_saved_map(lap, first_part, tmp_path):
    (clip, frames), imu = lap, lap[0].simulation.imu
    save_map(tmp_path / "map.npz", first_part.mapped.map)
    odometry = Odometry(clip.simulation.calibration, HELD, mapping=load_map(tmp_path / "map.npz"))
    odometry.add_imu(imu.t_ns, imu.gyro_rad_s, imu.accel_m_s2)
    poses = [odometry.pose_in_map() for frame in frames[330:400] if odometry.add_image(frame.stamp_ns, frame.gray)]
    in_map = Poses(*map(np.array, zip(*filter(None, poses), strict=True)))
    assert len(in_map.t_ns) > 20
    assert score(clip.truth, together(poses_of(first_part), in_map)).ate_m < 0.06
    assert len(odometry.map().axes) >= len(first_part.mapped.map.axes)
    with pytest.raises(InputError, match="mapping=True"):
        Odometry(clip.simulation.calibration).pose_in_map()


@pytest.mark.parametrize("covered_s", [(0.0, 0.0), (5.0, 8.0)], ids=["seen throughout", "with the lens covered"])
def test_a_second_corridor_is_not_taken_for_the_first(covered_s):
    mapper = mapped(corridor_clip(2), covered_s)
    assert len(mapper.atlas.places) > 10
    assert mapper.judge.loops == []


def test_one_repeated_tile_gives_the_true_loop_and_no_other():
    clip = small_clip(orbit(3, 23.0), tiled_courtyard(3))
    mapper = mapped(clip)
    assert len(mapper.judge.loops) == 1 and len(mapper.judge.fixes) > 3
    assert false_fixes(mapper, clip.truth, clip.simulation.calibration) == 0
