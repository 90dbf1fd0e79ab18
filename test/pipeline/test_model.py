from dataclasses import replace

import numpy as np
import pytest
from support.true_run import small_rig, true_reconstruction

from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.pipeline import model
from ct_sfm_ros.results import Seen
from ct_sfm_ros.sensors import Film
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.simulation.clip import Clip, courtyard_clip
from ct_sfm_ros.simulation.motions import Motion

SETTINGS = Settings()


def run_of(clip):
    return true_reconstruction(replace(clip.simulation, range_m=(3.0, 11.0), features=30))


def film_of(clip):
    frames = list(clip.frames())
    return Film(frames.__iter__, len(frames))


def test_a_depth_camera_gives_a_coloured_mesh_and_a_grid_that_coarsens_to_its_limit(monkeypatch):
    clip, stages = courtyard_clip(1.5, calibration=small_rig()), set()
    found = replace(run_of(clip), depth=clip.depth())
    monkeypatch.setattr(model, "MAX_GRID_CELLS", 300_000)
    found = model.with_model(
        found, [film_of(clip)], SETTINGS, None, lambda stage, *_: stages.add(stage), mesh=True, grid=True
    )
    assert np.mean(clip.scene.distance_m(found.mesh.xyz_m) < 0.05) > 0.9 and np.ptp(found.mesh.rgb, axis=1).mean() > 15
    assert found.grid.free_m2 > 3.0 and found.grid.floor_m == pytest.approx(0.0, abs=0.03)
    assert [each.evidence[:28] for each in found.findings] == ["The grid has cells of 0.1 m,"]
    assert stages == {"Reading depths", "Drawing the grid", "Bridging holes", "Meshing"}


def test_a_rig_at_rest_gets_a_mesh_from_its_second_camera_and_without_one_is_told_why_not():
    clip = courtyard_clip(5.0, calibration=small_rig())
    T_world_cam, beside = (
        clip.simulation.motion.T_world_cam(np.ones(1)),
        rotations.rigid(np.eye(3), np.array([0.4, 0, 0])),
    )

    def resting(T):
        motion = Motion(clip.simulation.motion.duration_s, lambda t_s: T.repeat(len(t_s), axis=0))
        return Clip(replace(clip.simulation, motion=motion, frame_rate_hz=2), clip.scene)

    left, right = resting(T_world_cam), resting(T_world_cam @ beside)
    found, films = run_of(left), [film_of(left), film_of(right)]
    alone = model.with_model(found, films[:1], SETTINGS, mesh=True, grid=True)
    assert [each.kind for each in alone.findings] == ["mesh", "grid"] and alone.grid.free_m2 == 0.0

    second = replace(found.calibration, T_cam_imu=rotations.invert(beside) @ found.calibration.T_cam_imu)
    further = {1: Seen(found.sightings, found.frame_stamps_ns, found.track_counts)}
    pair = replace(found, calibration=replace(found.calibration, more_cameras=(second,)), further=further)
    xyz_m = model.with_model(pair, films, SETTINGS, mesh=True).mesh.xyz_m
    range_m = np.linalg.norm(xyz_m - T_world_cam[0, :3, 3], axis=1)
    assert len(xyz_m) > 2000 and np.mean(clip.scene.distance_m(xyz_m) < 0.03 * range_m) > 0.85
