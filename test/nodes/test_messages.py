from dataclasses import replace

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu, PointCloud2
from support.ros import from_tracks, imu_samples, to_tracks

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.nodes import cdr, messages
from ct_sfm_ros.sensors import ImuSamples, Tracks

TRACKS = Tracks(
    1_700_000_000_123_456_789,
    np.array([3, 4_000_000_000], np.uint32),
    np.array([[0.25, 1079.5], [1919.0, 7.0]], np.float32),
    np.array([[255, 128, 1], [0, 2, 3]], np.uint8),
    is_rough=True,
)


@pytest.mark.parametrize("count", [0, 2])
@pytest.mark.parametrize("is_relayed", [False, True])
def test_tracks_survive_the_wire(count, is_relayed):
    data = messages.write_tracks(TRACKS[:count], (1920, 1080), "camera")
    data = serialize_message(deserialize_message(data, PointCloud2)) if is_relayed else data
    found, size, *rest = messages.read_tracks(data)
    assert rest == ["camera", False] and found.is_rough == bool(count)
    assert (found.stamp_ns, size) == (TRACKS.stamp_ns, (1920, 1080) if count else None)
    for name in ("ids", "uv_px", "rgb"):
        np.testing.assert_array_equal(getattr(found, name), getattr(TRACKS, name)[:count])


def test_the_looks_of_features_travel_with_their_tracks():
    looks = np.arange(2 * 81, dtype=np.uint8).reshape(2, 9, 9)
    sent = to_tracks(replace(TRACKS, looks=looks), (1920, 1080), "camera", rectified=True)
    np.testing.assert_array_equal(from_tracks(sent)[0].looks, looks)
    assert messages.read_tracks(serialize_message(sent))[3]


@pytest.mark.parametrize("frame_id", ["x" * length for length in range(9)] + ["käfer"])
def test_serialized_imu_messages_are_those_of_rclpy_whatever_the_padding(frame_id):
    values = np.arange(1.0, 13.0)[None]
    imu = ImuSamples(np.array([TRACKS.stamp_ns]), values[:, :3], values[:, 3:6], values[:, 6:])
    expected = Imu(header=messages.to_header(TRACKS.stamp_ns, frame_id))
    expected.orientation_covariance[0] = -1.0
    messages.set_xyz(expected.angular_velocity, (1, 2, 3))
    messages.set_xyz(expected.linear_acceleration, (4, 5, 6))
    expected.angular_velocity_covariance[::4] = 49, 64, 81
    expected.linear_acceleration_covariance[::4] = 100, 121, 144
    assert deserialize_message(next(cdr.write_imu(imu, frame_id)), Imu) == expected

    data = serialize_message(expected)
    found = imu_samples([data], with_doubt=True)
    assert (found.t_ns[0], cdr.frame_id(data)) == (TRACKS.stamp_ns, frame_id)
    np.testing.assert_array_equal(np.hstack([found.gyro_rad_s, found.accel_m_s2, found.doubt]), values)
    assert imu_samples([data]).doubt is None, "a driver's noise figures are no doubt about a sample"


@pytest.mark.parametrize("frame_id", ["", "a", "ab", "abc", "imu_link"])
def test_a_batch_of_imu_samples_is_a_point_cloud_that_rclpy_reads_and_writes_alike(frame_id):
    values = np.arange(24.0).reshape(2, 12)
    imu = ImuSamples(TRACKS.stamp_ns + np.array([0, 10**9]), values[:, :3], values[:, 3:6], values[:, 6:])
    cloud = deserialize_message(messages.write_batch(imu, frame_id), PointCloud2)
    assert messages.from_cloud(cloud, ["sec", "gx", "doubt_az"])["az"].tolist() == [5.0, 17.0] and cloud.is_dense
    found, found_frame = messages.read_batch(serialize_message(cloud))
    assert (found.t_ns.tolist(), found_frame) == (imu.t_ns.tolist(), frame_id)
    np.testing.assert_array_equal(np.hstack([found.gyro_rad_s, found.accel_m_s2, found.doubt]), values)


def test_the_tracks_topic_keeps_its_layout():
    cloud = to_tracks(TRACKS, (1920, 1080), "camera")
    layout = [(field.name, field.offset, field.datatype) for field in cloud.fields]
    assert layout[:4] == [("id", 0, 6), ("u", 4, 7), ("v", 8, 7), ("rgb", 12, 7)]
    assert cloud.data[12:16].tolist() == [1, 128, 255, 0]


def test_another_trackers_cloud_is_read_in_any_order_and_precision():
    points = np.array([(2.0, 1.0, 9), (4.0, 3.0, 5), (np.nan, 0.0, 7)], [("v", "<f8"), ("u", "<f8"), ("id", "<u4")])
    found, size = from_tracks(messages.to_cloud(points, messages.to_header(1, "")))
    assert (found.ids.tolist(), found.uv_px.tolist(), found.rgb, size) == ([5, 9], [[3, 4], [1, 2]], None, None)
    assert not found.is_rough


def test_a_cloud_that_holds_no_tracks_or_is_cut_short_is_refused():
    lidar = messages.to_landmarks(np.zeros((2, 3)), np.zeros((2, 3), np.uint8), messages.to_header(1, ""))
    with pytest.raises(InputError, match=r"fields \['x', 'y', 'z', 'rgb'\]"):
        from_tracks(lidar)
    short = to_tracks(TRACKS, (1920, 1080), "camera")
    short.data = short.data[:-1]
    with pytest.raises(InputError, match="layout"):
        from_tracks(short)
