import json

import pytest
from support.command import ct_sfm


def test_a_recording_from_elsewhere_gives_a_dense_cloud_and_a_colmap_model(data_dir, tmp_path):
    pycolmap = pytest.importorskip("pycolmap")
    ct_sfm("run", data_dir / "handheld", "--out", tmp_path, "--dense", "--duration", 5)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["dense_points"] >= max(20_000, 5 * summary["landmarks"])
    ct_sfm("export", tmp_path, "--format", "colmap", "--out", tmp_path / "model")
    model = pycolmap.Reconstruction(tmp_path / "model/sparse/0")
    model.update_point_3d_errors()
    assert model.num_reg_images() >= 20 and model.compute_mean_reprojection_error() < 1.0
