from dataclasses import replace

import numpy as np
import pytest

from ct_sfm_ros.benchmark.revisit import describe, match, revisit_error_px
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import Frame
from ct_sfm_ros.simulation.clip import courtyard_clip


@pytest.fixture(scope="module")
def views():
    simulation = (clip := courtyard_clip(0.3)).simulation
    first, *_, last = clip.frames()
    return simulation, [describe(frame, simulation.calibration.camera) for frame in (first, last)]


def test_true_poses_have_no_revisit_error_and_a_drifted_one_has(views):
    simulation, (a, b) = views
    calibration = simulation.calibration
    pair = match(a, b, calibration.camera)

    def drifted(t_ns):
        T = simulation.pose(t_ns)
        if t_ns.min() > b.stamp_ns:
            T[:, :3, :3] = rotations.exp(np.radians([2.0, 2.0, 2.0])) @ T[:, :3, :3]
        return T

    assert revisit_error_px([pair], simulation.pose, calibration) < 0.5
    assert revisit_error_px([pair], drifted, calibration) > 3.0


@pytest.mark.parametrize("contrast", [0, 255])
def test_a_blank_or_unrelated_view_matches_nothing(views, contrast):
    simulation, (a, _) = views
    camera = simulation.calibration.camera
    gray = (contrast * np.random.default_rng(0).random((90, 160))).astype(np.uint8).repeat(4, 0).repeat(4, 1)
    assert match(a, describe(Frame(0, gray), camera), camera) is None


def test_many_matches_to_one_spot_are_no_revisit(views):
    simulation, (a, _) = views
    assert match(a, replace(a, uv_px=np.full_like(a.uv_px, 100.0)), simulation.calibration.camera) is None
