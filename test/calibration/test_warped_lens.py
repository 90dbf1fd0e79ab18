"""Pictures that were squeezed or stretched sideways, with no lens file."""

import numpy as np
import pytest
from support.miscalibration import walk
from support.runs import poses_of
from support.warps import squeezed, stretched, warped

from ct_sfm_ros import load_calibration
from ct_sfm_ros.calibration.lens.first import find_lens
from ct_sfm_ros.calibration.turns.pairs import choose_pairs
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.pipeline.front import Tracked
from ct_sfm_ros.pipeline.recording import solve
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.simulation.scoring import score


@pytest.mark.parametrize("factor", [0.5, 0.75, 1.0])
def test_a_squeeze_is_found_and_needs_no_richer_model(factor):
    tracks, given = warped(walk(), squeezed, factor)
    camera, _ = find_lens(choose_pairs(tracks), walk().imu, given)
    assert camera.model != "stretched" and camera.fx / camera.fy == pytest.approx(factor, rel=0.01)


def test_stretched_edges_give_the_true_path_and_a_lens_that_reads_back(tmp_path):
    (tracks, given), settings = warped(walk(), stretched(1.25), 1.25), Settings().updated({"map.enabled": False})
    found = solve(Tracked(tracks, walk().imu, settings), given, settings)
    assert found.calibration.camera.model == "stretched" and found.warnings == []
    assert score(walk().truth, poses_of(found)).ate_m < 0.04
    save_camchain(tmp_path / "camchain.yaml", found.calibration)
    np.testing.assert_array_equal(
        load_calibration(tmp_path / "camchain.yaml").camera.lens, found.calibration.camera.lens
    )
