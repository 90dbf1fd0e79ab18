"""`ct-sfm run` with wheels and fixes, from files to results."""

import json

import gpxpy
import numpy as np
import pytest
from support.command import ct_sfm

from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.simulation.clip import write_clip
from ct_sfm_ros.simulation.vehicle import gnss_fixes


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vehicle")
    fixes = gnss_fixes(write_clip(folder, 2.5).simulation, (47.0, 8.0, 400.0))
    table = np.column_stack([fixes.t_ns / 1e9, fixes.geodetic])
    np.savetxt(folder / "gnss.csv", table, "%.9f", ",", header="t,latitude,longitude,altitude", comments="")
    (folder / "wheels.csv").write_text("t,vx,wz\n0.1,1,0\n0.2,1,0\n0.3,1,0\n")
    return folder


def test_results_hold_coordinates_only_when_fixes_were_given(folder, tmp_path):
    assert "too short" in ct_sfm("run", folder, "--gnss", folder / "gnss.csv", "--no-refine", "--out", tmp_path)
    origin = json.loads((tmp_path / "summary.json").read_text())["geo_origin"]
    assert (
        origin[:2] == pytest.approx((47.0, 8.0), abs=2e-4) and "On the earth" in (tmp_path / "report.html").read_text()
    )
    poses, track = read_tum(tmp_path / "trajectory_enu.tum"), gpxpy.parse((tmp_path / "trajectory.gpx").read_text())
    assert len(poses.t_ns) == len(read_tum(tmp_path / "trajectory.tum").t_ns) == track.get_points_no()

    ct_sfm("run", folder, "--no-refine", "--out", tmp_path)
    assert not [*tmp_path.glob("*.gpx"), *tmp_path.glob("*enu*")]
    assert "geo_origin" not in (tmp_path / "summary.json").read_text()
    assert "On the earth" not in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("flag", "words"), [("--wheels", "T_base_imu"), ("--gnss", "found no fixes")])
def test_what_is_missing_is_named_before_any_work(folder, tmp_path, flag, words):
    source = folder / "wheels.csv" if flag == "--wheels" else "auto"
    assert words in ct_sfm("run", folder, flag, source, "--out", tmp_path, status=2)
