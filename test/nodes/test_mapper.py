"""The mapper beside the other nodes."""

import json
import os
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from sensor_msgs.msg import PointCloud2
from support.command import ct_sfm
from support.ros import ROOT, complaints, odometry_poses, tf_poses, transforms_in
from tf2_msgs.msg import TFMessage

from ct_sfm_ros import load_map, save_map
from ct_sfm_ros.benchmark.node_costs import AWAITED_TOPICS
from ct_sfm_ros.files.grid import read_grid, write_grid
from ct_sfm_ros.files.tum import read_tum, write_tum
from ct_sfm_ros.maps import LINK, POINT, Map
from ct_sfm_ros.results import FREE, OCCUPIED, UNKNOWN, Grid, Poses
from ct_sfm_ros.simulation.scoring import score


def blank_map():
    """Return one place that no picture is like."""
    points = np.zeros(20, POINT)
    points["direction"], points["inverse_depth"], points["inverse_depth_sigma"] = (1.0, 0.0, 0.0), 0.5, 0.01
    return Map.of(np.eye(4)[None], np.eye(3)[:1], points, np.zeros(0, LINK))


def play(bench, folder, rate, mapper_parameters=(), wait_for=AWAITED_TOPICS, **span):
    """Return the mapper, and the poses of `map` -> IMU that TF gives at the odometry's stamps."""
    calibration = {"calibration": folder / "camchain.yaml"}
    mapper = bench.launch("mapper", save_folder=bench.folder / "map", **dict(mapper_parameters))
    for node in (mapper, bench.launch("all_in_one", save_folder=bench.folder / "map", **calibration)):
        node.wait_until_ready()
    odometry, tf = bench.listen(Odometry, "odometry"), bench.listen(TFMessage, "/tf")
    bench.connect()
    player = bench.start("player", input=folder, rate=rate, wait_for=wait_for, **span)
    while player.process.poll() is None:
        count = len(odometry)
        bench.wait(lambda count=count: len(odometry) > count or player.process.poll() is not None, "poses")
    bench.report("mapper")
    in_odom = odometry_poses(odometry)
    sent = tf_poses([message for message in tf if transforms_in([message])[0].header.frame_id == "map"])
    assert (np.diff(sent.t_ns) > 0).all()
    before = sent.t_ns.searchsorted(in_odom.t_ns, "right") - 1
    known = (before >= 0) & (in_odom.t_ns <= sent.t_ns[-1])
    return mapper, Poses(in_odom.t_ns[known], (sent.T_world_imu[before] @ in_odom.T_world_imu)[known])


def test_a_later_start_finds_itself_in_the_saved_map(bench, clip_dir):
    path, cloud = bench.listen(Path, "map/path"), bench.listen(PointCloud2, "map/landmarks")
    elsewhere = bench.folder / "elsewhere/map.npz"
    save_map(elsewhere, blank_map())
    given, renamed = elsewhere.read_bytes(), "-r __node:=stranger -r /tf:=/unused -r map/path:=a -r map/landmarks:=b"
    bench.launch("mapper", *renamed.split(), map=elsewhere, save_folder=elsewhere.parent).name = "stranger"
    mapper, first = play(bench, clip_dir, 0.5)
    assert bench.report("stranger", fresh=False, condition=lambda values: int(values["places"]) > 1)
    refusal = bench.call("stranger/save")
    assert not refusal.success and "given map" in refusal.message and elsewhere.read_bytes() == given
    assert path[-1].poses and cloud[-1].width > 50 and cloud[-1].header.frame_id == "map"
    assert bench.call("mapper/save").success
    assert bench.call("estimator/save").success and bench.call("estimator/save").success
    assert len(load_map(bench.folder / "map").axes) >= 2 and (bench.folder / "map/trajectory.npz").exists()
    assert complaints(mapper) == []
    for process in bench.processes:
        assert process.process.poll() == 0 or process.stop() == 0
    bench.processes.clear()
    bench.take()
    for messages in bench.heard.values():
        messages.clear()

    mapper, second = play(bench, clip_dir, 0.5, {"map": bench.folder / "map"}, start_s=1.0)
    assert bench.report("mapper")["state"] == "located" and "given map is recognised" in mapper.log
    shared = np.abs(first.t_ns[:, None] - second.t_ns).argmin(axis=0)
    np.testing.assert_allclose(second.T_world_imu, first.T_world_imu[shared], atol=0.1)


def test_a_saved_grid_is_latched_and_localising_takes_a_hint_and_saves_nothing(bench, tmp_path):
    save_map(tmp_path / "map.npz", blank_map())
    write_grid(tmp_path, Grid(np.array([[FREE, OCCUPIED, UNKNOWN], [FREE] * 3], np.int8), (1.0, -2.0), 0.5, -0.2))
    mapper = bench.start("mapper", map=tmp_path, grid=True, localise=True, save_folder=tmp_path)
    grids, hints = bench.listen(OccupancyGrid, "map", True), bench.publisher(PoseWithCovarianceStamped, "initialpose")
    sent = as_grid(bench.wait(lambda: grids, "the grid")[0])
    assert (sent.origin_m, sent.floor_m, grids[0].header.frame_id) == ((-1.0, -4.0), -0.2, "map")
    assert sent.cells[4:-4, 4:-4].tolist() == [[0, 100, -1], [0, 0, 0]] and (sent.cells != UNKNOWN).sum() == 5
    assert "nothing is saved" in bench.call("mapper/save").message
    bench.wait(hints.get_subscription_count, "the mapper")
    for frame, said in (("odom", "The pose is in odom"), ("map", "near x = 3.0 m, y = 0.0 m")):
        (hint := PoseWithCovarianceStamped()).header.frame_id, hint.pose.pose.position.x = frame, 3.0
        hints.publish(hint)
        bench.wait_for_log(mapper, said)


def as_grid(message):
    info, corner = message.info, message.info.origin.position
    cells = np.frombuffer(message.data, np.int8).reshape(info.height, info.width)
    return Grid(cells, (corner.x, corner.y), round(info.resolution, 6), corner.z)


@pytest.mark.long
def test_the_demonstration_draws_a_grid_that_is_saved_with_its_map(bench):
    mapper = bench.launch("mapper", grid=True, save_folder=bench.folder)
    for node in (mapper, bench.launch("all_in_one", calibration=ROOT / "config/demo_camchain.yaml")):
        node.wait_until_ready()
    grids = bench.listen(OccupancyGrid, "map", latched=True)
    bench.start("player", demo=True, duration_s=5.0, rate=0.5, wait_for="camera/image_raw imu depth/image_raw")
    bench.report("mapper", lambda values: int(values["scans"]) > 8)
    assert bench.call("mapper/save").success and complaints(mapper) == []
    assert as_grid(bench.wait(lambda: grids, "a grid")[-1]).free_m2 > 5 and read_grid(bench.folder).free_m2 > 5


@pytest.mark.long
@pytest.mark.realtime
def test_the_grid_of_the_office_comes_every_second_and_is_as_good_as_the_offline_one(bench, data_dir):
    """The tools beside the data add a depth camera, and score a grid. CT_SFM_RATE slows the playback."""
    office, folder, tools = data_dir / "office", bench.folder, data_dir.parent
    pytest.importorskip("trimesh")

    def scores(results):
        printed = subprocess.check_output([sys.executable, tools / "score_model.py", office, results])
        return json.loads(printed)["grid.yaml"]

    subprocess.run([sys.executable, tools / "make_depth.py", office, folder / "input"], check=True)
    grids, paths, arrivals_s = bench.listen(OccupancyGrid, "map", latched=True), bench.listen(Path, "map/path"), []
    bench.background.append(lambda: arrivals_s.extend([time.monotonic()] * (len(grids) - len(arrivals_s))))
    rate, awaited = float(os.environ.get("CT_SFM_RATE", "1")), f"{AWAITED_TOPICS} depth/image_raw"
    mapper, _ = play(bench, folder / "input", rate, {"grid": True}, awaited)
    dropped = sum(int(bench.report(name)["dropped_frames"]) for name in ("tracker", "estimator"))
    assert bench.call("mapper/save").success
    route = [SimpleNamespace(header=each.header, pose=each) for each in paths[-1].poses]
    write_tum(folder / "map/trajectory.tum", odometry_poses(route))
    ct_sfm("run", folder / "input", "--out", folder / "offline", "--grid")
    live, offline, gaps_s = scores(folder / "map"), scores(folder / "offline"), np.diff(arrivals_s)
    print(f"\ngrid: {1 / gaps_s.mean():.2f} Hz, longest gap {gaps_s.max():.2f} s; {dropped} dropped frames")
    print(f"live: {live}\noffline: {offline}\n{complaints(mapper)}")
    assert all(abs(live[name] - offline[name]) < 0.05 for name in offline)
    assert dropped == 0 and gaps_s.mean() == pytest.approx(1.0, abs=0.05)


def test_a_damaged_map_is_refused(bench, tmp_path):
    (tmp_path / "map.npz").write_text("no map")
    mapper = bench.launch("mapper", map=tmp_path)
    assert mapper.process.wait(60) == 2
    assert "cut short" in mapper.log


@pytest.mark.long
@pytest.mark.realtime
def test_laps_at_real_speed_are_one_path_in_the_map(bench, data_dir):
    _, in_map = play(bench, data_dir / "laps", 1.0)
    result = score(read_tum(data_dir / "laps/groundtruth.tum"), in_map)
    print(result)
    assert result.ate_m < 0.3
    assert result.coverage > 0.88
