"""Wheel odometry over DDS."""

import pytest
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu, PointCloud2
from support.ros import odometry_poses, to_tracks
from support.runs import simulated
from tf2_msgs.msg import TFMessage

from ct_sfm_ros.nodes import cdr, messages
from ct_sfm_ros.nodes.transforms import to_transform
from ct_sfm_ros.nodes.wheels import to_fixes, to_odometry
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.simulation.scoring import score
from ct_sfm_ros.simulation.vehicle import drive, gnss_fixes, wheel_readings

ROBOT = simulated(drive([(5.0, 0.8, 0.0)]), start_ns=1_700_000_000 * 10**9, frame_rate_hz=15.0, range_m=(2, 8))
WHEELS = wheel_readings(ROBOT)


@pytest.mark.parametrize("frame", ["", "b", "base", "base_link", "robot/base_footprint"])
def test_a_serialized_twist_is_read_whatever_the_length_of_its_frames(frame):
    message = next(to_odometry(WHEELS))
    message.header.frame_id, message.child_frame_id = frame[1:], frame
    assert cdr.read_twist(serialize_message(message)) == (frame, tuple(WHEELS.twist[0]))


def test_a_fix_is_published_as_a_fix():
    fixes = gnss_fixes(ROBOT, (47.0, 8.0, 400.0))
    fix = next(to_fixes(fixes, "imu"))
    assert (fix.status.status, fix.latitude, fix.longitude, fix.altitude) == (0, *fixes.geodetic[0])


def test_the_node_names_a_missing_mounting_and_with_one_starts_at_a_steady_speed(bench, tmp_path):
    save_camchain(tmp_path / "camchain.yaml", ROBOT.calibration)
    node = bench.start("estimator", calibration=tmp_path / "camchain.yaml")
    odometry, static = bench.listen(Odometry, "odometry"), bench.publisher(TFMessage, "/tf_static", latched=True)
    topics = {"tracks": PointCloud2, "imu/resampled": Imu, "wheel_odometry": Odometry}
    tracks, imu, wheels = publishers = [bench.publisher(kind, topic) for topic, kind in topics.items()]
    bench.connect(*publishers)
    size, sent_ns = (ROBOT.calibration.camera.width, ROBOT.calibration.camera.height), ROBOT.start_ns
    for first in range(0, len(ROBOT.tracks), 12):
        batch = ROBOT.tracks[first : first + 12]
        span_ns, sent_ns = (sent_ns, batch[-1].stamp_ns + 10**8), batch[-1].stamp_ns + 10**8
        for message in cdr.write_imu(ROBOT.imu.between(*span_ns), "imu_link"):
            imu.publish(message)
        bench.report("estimator")
        for message in to_odometry(WHEELS.between(*span_ns)):
            wheels.publish(message)
        if not first:
            bench.wait_for_log(node, "mounting is missing")
            static.publish(TFMessage(transforms=[to_transform(0, "base_link", "imu_link", WHEELS.T_base_imu)]))
        bench.report("estimator")
        for frame in batch:
            tracks.publish(to_tracks(frame, size, "camera_optical"))
    bench.wait(lambda: odometry and messages.stamp_ns(odometry[-1]) > ROBOT.start_ns + 4.5e9, "odometry")
    poses = odometry_poses(odometry)
    assert poses.t_ns[0] < ROBOT.start_ns + 2.5e9 and abs(score(ROBOT.truth, poses).scale_error) < 0.02
