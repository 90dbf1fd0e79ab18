import numpy as np
import pytest
from support.true_run import small_rig, true_reconstruction

from ct_sfm_ros.dense.exposure import Exposure, Visibility
from ct_sfm_ros.results import Cloud
from ct_sfm_ros.simulation import motions
from ct_sfm_ros.simulation.simulator import Simulation


@pytest.mark.parametrize("readout_s", [0.028, 0.0, -0.028])
def test_each_row_sees_the_landmarks_where_the_simulator_does(readout_s):
    simulation = Simulation(motions.car(1, 1.0, look_deg=90.0), small_rig(readout_s=readout_s), exact=True)
    found, frame = true_reconstruction(simulation), simulation.tracks[9]
    exposure, points_m = (
        Exposure.of(found.trajectory, found.calibration, frame.stamp_ns),
        simulation.landmarks_m[frame.ids],
    )
    np.testing.assert_allclose(exposure.project(np.zeros(3), points_m, np.ones(len(frame))), frame.uv_px, atol=0.03)
    origins, directions = exposure.rays(frame.uv_px)
    assert np.linalg.norm(np.cross(points_m - origins, directions), axis=1).max() < 0.003


def test_a_frame_whose_last_rows_have_no_pose_has_no_exposure():
    simulation = Simulation(motions.walk(0, 1.0), small_rig(), features=20)
    found = true_reconstruction(simulation, [(0.0, 0.56)])
    assert found.trajectory.covers(found.frame_times_ns[15])
    assert Exposure.of(found.trajectory, found.calibration, int(found.frame_stamps_ns[15])) is None


def test_a_frame_far_from_any_observation_takes_the_landmarks_of_the_nearest():
    found = true_reconstruction(Simulation(motions.walk(0, 1.0), small_rig(), features=20))
    visibility, last_ns = Visibility(found.landmarks, found.sightings), int(found.sightings.stamp_ns[-1])
    assert len(visibility.near(last_ns)) >= 20
    assert np.array_equal(visibility.near(last_ns + 60 * 10**9), visibility.near(last_ns))
    assert Visibility(Cloud(), found.sightings).near(last_ns).shape == (0, 3)
