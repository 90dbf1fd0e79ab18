import array

import cv2
import numpy as np
import pytest
from sensor_msgs.msg import CompressedImage, Image, Imu, PointCloud2
from support.ros import complaints, from_tracks, slowed

from ct_sfm_ros.frontend.resampler import resample
from ct_sfm_ros.frontend.tracker import Tracker
from ct_sfm_ros.inputs.calibration.load import load_calibration
from ct_sfm_ros.nodes import cdr, messages
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.simulation.clip import courtyard_clip


@pytest.fixture(scope="module")
def clip():
    return courtyard_clip(seconds=0.4)


@pytest.fixture(scope="module")
def frames(clip):
    return list(clip.frames())


@pytest.fixture
def camchain(clip, tmp_path):
    save_camchain(tmp_path / "camchain.yaml", clip.simulation.calibration)
    return tmp_path / "camchain.yaml"


def raw(pixels, stamp_ns, encoding="mono8", padding=0):
    rows = np.ascontiguousarray(pixels).view(np.uint8).reshape(len(pixels), -1)
    rows = np.pad(rows, ((0, 0), (0, padding)))
    return Image(
        header=messages.to_header(stamp_ns, "camera"),
        height=pixels.shape[0],
        width=pixels.shape[1],
        encoding=encoding,
        is_bigendian=int(pixels.dtype.byteorder == ">"),
        step=rows.shape[1],
        data=array.array("B", rows.tobytes()),
    )


def png(pixels, stamp_ns):
    data = array.array("B", cv2.imencode(".png", pixels)[1].tobytes())
    return CompressedImage(header=messages.to_header(stamp_ns, "camera"), format="png", data=data)


def send(bench, publisher, message):
    """Return the tracks of one image."""
    heard = bench.heard["tracks"]
    count = len(heard)
    publisher.publish(message)
    bench.wait(lambda: len(heard) > count, "tracks")
    return from_tracks(heard[-1])[0]


def assert_same(found, expected):
    assert found.stamp_ns == expected.stamp_ns and len(found) > 50
    np.testing.assert_array_equal(found.ids, expected.ids)
    np.testing.assert_allclose(found.uv_px, expected.uv_px, atol=1e-3)


def test_images_that_come_before_their_gyro_samples_give_the_tracks_of_the_core(bench, clip, frames, camchain):
    imu = resample(clip.simulation.imu, Settings().resampler)[0]
    core = Tracker(Settings().tracker, load_calibration([camchain]))
    core.add_imu(imu)
    node = bench.start("tracker", calibration=camchain)
    heard, pictures = bench.listen(PointCloud2, "tracks"), bench.listen(Image, "tracks/image")
    images, samples = bench.publisher(Image, "camera/image_raw", reliable=False), bench.publisher(Imu, "imu/resampled")
    bench.connect(images, samples)

    sent_ns = frames[0].stamp_ns + 50_000_000
    for message in cdr.write_imu(imu.between(imu.t_ns[0], sent_ns), "imu"):
        samples.publish(message)
    bench.report("tracker")
    for count, frame in enumerate(frames, start=1):
        images.publish(raw(frame.gray, frame.stamp_ns))
        until_ns = max(sent_ns, (core.imu_needed_until_ns(frame.stamp_ns) or 0) + 4_000_000)
        for message in cdr.write_imu(imu.between(sent_ns, until_ns), "imu"):
            samples.publish(message)
        sent_ns = until_ns
        bench.wait(lambda count=count: len(heard) == count, "tracks")
        assert_same(from_tracks(heard[-1])[0], core.track(frame))

    bench.wait(lambda: pictures, "a picture")
    assert (pictures[-1].encoding, pictures[-1].width) == ("rgb8", 640)
    assert heard[-1].header.frame_id == "camera"
    assert complaints(node) == []


def test_every_encoding_gives_the_same_tracks_and_an_unknown_one_is_named(bench, frames):
    node, core = bench.start("tracker"), Tracker(Settings().tracker, None)
    bench.listen(PointCloud2, "tracks")
    images = bench.publisher(Image, "camera/image_raw")
    bench.connect(images)

    images.publish(raw(frames[0].gray, -1, "hsv_packed"))
    assert "bayer_rggb8" in bench.wait_for_log(node, "'hsv_packed'")
    grey = np.full_like(frames[0].gray, 128)
    encoders = [
        lambda g: (g, "8UC1", 0),
        lambda g: (g, "mono8", 24),
        lambda g: (g.astype("<u2") * 4, "mono16", 0),
        lambda g: ((g.astype("u2") * 257).astype(">u2"), "mono16", 0),
        lambda g: (np.dstack([g] * 3), "bgr8", 0),
        lambda g: (np.dstack([grey, g]), "yuv422", 0),
        lambda g: (np.dstack([g, grey]), "yuv422_yuy2", 0),
    ]
    for frame, encode in zip(frames, encoders, strict=False):
        pixels, *layout = encode(frame.gray)
        assert_same(send(bench, images, raw(pixels, frame.stamp_ns, *layout)), core.track(frame))
    assert bench.report("tracker")["level"] == 0


@pytest.mark.parametrize(
    ("remapped_to", "topic"),
    [("/cam0/image", "/cam0/image/compressed"), ("/cam0/image/compressed",) * 2, ("/cam0/jpeg",) * 2],
)
def test_compressed_images_are_found_by_their_type_or_below_the_raw_topic(bench, frames, remapped_to, topic):
    bench.start("tracker", "-r", f"camera/image_raw:={remapped_to}")
    bench.listen(PointCloud2, "tracks")
    images, core = bench.publisher(CompressedImage, topic), Tracker(Settings().tracker, None)
    bench.connect(images)
    for frame in frames[:3]:
        assert_same(send(bench, images, png(frame.gray, frame.stamp_ns)), core.track(frame))


def test_a_camera_with_both_topics_is_tracked_once_and_spared_the_compression(bench, frames):
    node, heard = bench.start("tracker"), bench.listen(PointCloud2, "tracks")
    images = bench.publisher(Image, "camera/image_raw")
    compressed = bench.publisher(CompressedImage, "camera/image_raw/compressed")
    bench.connect(images, compressed)
    send(bench, compressed, png(frames[0].gray, frames[0].stamp_ns))
    images.publish(raw(frames[0].gray, frames[0].stamp_ns))
    send(bench, images, raw(frames[1].gray, frames[1].stamp_ns))
    bench.wait(lambda: not compressed.get_subscription_count(), "the compressed topic to be left")
    bench.report("tracker")
    assert len(heard) == 2 and complaints(node) == []


def test_a_crop_is_refused_and_a_smaller_copy_is_tracked_with_a_warning(bench, frames, camchain):
    node, heard = bench.start("tracker", calibration=camchain), bench.listen(PointCloud2, "tracks")
    images = bench.publisher(Image, "camera/image_raw")
    bench.connect(images)
    images.publish(raw(frames[0].gray[:, :480], 1))
    assert "640x360 images, but these are 480x360" in bench.wait_for_log(node, "aspect ratio")
    assert bench.report("tracker")["level"] == 2 and not heard

    send(bench, images, raw(frames[0].gray[::2, ::2], 2))
    assert "scaled by 0.5" in bench.wait_for_log(node, "these are 320x180")
    assert from_tracks(heard[-1])[1] == (320, 180)


def test_overload_drops_images_and_counts_every_one(bench, frames):
    node = bench.start("tracker", command=slowed("ct_sfm_ros.frontend.tracker:Tracker.track", 0.1))
    heard, images = bench.listen(PointCloud2, "tracks"), bench.publisher(Image, "camera/image_raw")
    bench.connect(images)
    for k in range(36):
        images.publish(raw(frames[0].gray[::2, ::2], k * 33_000_000))
    report = bench.report("tracker", lambda values: int(values["frames"]) + int(values["dropped_frames"]) == 36)
    assert int(report["dropped_frames"]) > 0 and int(report["frames"]) == len(heard)
    assert messages.stamp_ns(heard[-1]) == 35 * 33_000_000
    assert "faster than they are tracked" in node.log
