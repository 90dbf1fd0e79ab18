"""Stabilised GoPro files, played to the nodes as they came off the card."""

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from support.ros import odometry_poses, own_cache, transforms_in
from tf2_msgs.msg import TFMessage

from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.simulation.scoring import score


@pytest.mark.long
@pytest.mark.parametrize(("name", "links"), [("max-heromode", {"imu", "imu_body"}), ("hero7", {"imu"})])
def test_the_nodes_give_tf_and_a_cloud(bench, data_dir, tmp_path, name, links):
    bench.variables = bench.variables | own_cache(tmp_path)
    odometry, tf = bench.listen(Odometry, "odometry"), bench.listen(TFMessage, "/tf")
    clouds = bench.listen(PointCloud2, "landmarks")
    bench.start("all_in_one", use_sim_time=True)
    player = bench.launch("player", input=data_dir / f"files/gopro/{name}.mp4", rate=0.25)
    bench.wait(lambda: player.process.poll() == 0, "the end")
    bench.take()
    assert links == {transform.child_frame_id for transform in transforms_in(tf)}
    assert max(cloud.width for cloud in clouds) > 200
    poses, reference = odometry_poses(odometry), read_tum(data_dir / f"files/gopro/{name}.reference.tum")
    assert np.ptp(poses.t_ns) > 8e9 and abs(score(reference, poses).scale_error) < 0.1
