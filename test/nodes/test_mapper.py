"""The mapper beside the other nodes."""

import numpy as np
import pytest
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import PointCloud2
from support.ros import complaints, odometry_poses, tf_poses, transforms_in
from tf2_msgs.msg import TFMessage

from ct_sfm_ros import load_map, save_map
from ct_sfm_ros.benchmark.node_costs import AWAITED_TOPICS
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.maps import LINK, POINT, Map
from ct_sfm_ros.results import Poses
from ct_sfm_ros.simulation.scoring import score


def blank_map():
    """Return one place that no picture is like."""
    points = np.zeros(20, POINT)
    points["direction"], points["inverse_depth"], points["inverse_depth_sigma"] = (1.0, 0.0, 0.0), 0.5, 0.01
    return Map.of(np.eye(4)[None], np.eye(3)[:1], points, np.zeros(0, LINK))


def play(bench, folder, rate, mapper_parameters=(), **span):
    """Return the mapper, and the poses of `map` -> IMU that TF gives at the odometry's stamps."""
    calibration = {"calibration": folder / "camchain.yaml"}
    mapper = bench.launch("mapper", save_folder=bench.folder / "map", **dict(mapper_parameters))
    for node in (mapper, bench.launch("all_in_one", save_folder=bench.folder / "map", **calibration)):
        node.wait_until_ready()
    odometry, tf = bench.listen(Odometry, "odometry"), bench.listen(TFMessage, "/tf")
    bench.connect()
    player = bench.start("player", input=folder, rate=rate, wait_for=AWAITED_TOPICS, **span)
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
