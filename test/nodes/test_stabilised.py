"""Stabilised GoPro files, played to the nodes as they came off the card."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from support.logged import GOPRO, filmed, log_of
from support.ros import odometry_poses, own_cache, transforms_in
from support.runs import poses_of
from support.true_run import true_reconstruction
from tf2_msgs.msg import TFMessage

from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.nodes.played_body import PlayedBody, send_body
from ct_sfm_ros.nodes.tape import Tape
from ct_sfm_ros.simulation.scoring import score


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "kind", "links"), [("max-heromode", "logged", {"imu", "imu_body"}), ("hero7", "estimated", {"imu"})]
)
def test_the_nodes_give_tf_and_a_cloud(bench, data_dir, tmp_path, name, kind, links):
    bench.variables = bench.variables | own_cache(tmp_path)
    odometry, tf = bench.listen(Odometry, "odometry"), bench.listen(TFMessage, "/tf")
    clouds = bench.listen(PointCloud2, "landmarks")
    bench.start("all_in_one", use_sim_time=True, save_folder=tmp_path / "out")
    player = bench.launch("player", input=data_dir / f"files/gopro/{name}.mp4", rate=0.25)
    bench.wait(lambda: player.process.poll() == 0, "the end")
    bench.take()
    assert links == {transform.child_frame_id for transform in transforms_in(tf)}
    assert max(cloud.width for cloud in clouds) > 200
    poses, reference = odometry_poses(odometry), read_tum(data_dir / f"files/gopro/{name}.reference.tum")
    assert np.ptp(poses.t_ns) > 8e9 and abs(score(reference, poses).scale_error) < 0.1
    assert bench.call("estimator/save").success
    assert json.loads((tmp_path / "out/summary.json").read_text())["stabilised"] == kind


def test_a_run_on_a_steadied_imu_gets_the_bodys_poses_until_another_recording_is_played(bench):
    body, picture = filmed(roll_deg=60.0, seconds=3.0)
    tape = Tape(list, (0, 3 * 10**9), body.imu, GOPRO, [], picture_log=log_of(body, picture))
    steady, played = true_reconstruction(picture), PlayedBody(node := bench.node)
    node.health = SimpleNamespace(sift=lambda _, read, messages: map(read, messages))

    def saved_as(kind):
        return bench.wait(lambda: played.take() or ((run := played.put_back(steady)).stabilised == kind and run), kind)

    send_body(node, *tape.body())
    found = saved_as("logged")
    for poses in (poses_of(found), found.live):
        np.testing.assert_allclose(poses.T_world_imu, body.pose(poses.t_ns), atol=0.005)
    send_body(node, *replace(tape, picture_log=None).body())
    assert saved_as("no") is steady
