import struct
import zlib

import cv2
import numpy as np
import pytest
from support.recordings import HEIGHT, WIDTH, picture

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.images import BitDepth, decode_compressed, decode_image

GRAY = picture(30)
RGB = np.dstack((GRAY + 40, GRAY, GRAY - 60))
LUMA = RGB @ (0.299, 0.587, 0.114)
NEUTRAL = np.full_like(GRAY, 128)


def decode(encoding, pixels, padding=0, depth=None):
    rows = np.pad(np.ascontiguousarray(pixels).view(np.uint8).reshape(len(pixels), -1), ((0, 0), (0, padding)))
    return decode_image(encoding, WIDTH, HEIGHT, rows.shape[1], pixels.dtype.byteorder == ">", rows.tobytes(), 7, depth)


def mosaic(pattern):
    pixels = np.empty_like(GRAY)
    for k, colour in enumerate(pattern):
        pixels[k // 2 :: 2, k % 2 :: 2] = RGB[k // 2 :: 2, k % 2 :: 2, "rgb".index(colour)]
    return pixels


@pytest.mark.parametrize("padding", [0, 5])
@pytest.mark.parametrize(
    ("encoding", "pixels"),
    [
        ("mono8", GRAY),
        ("8UC1", GRAY),
        ("mono16", GRAY.astype("<u2") * 257),
        ("mono16", GRAY.astype("<u2") << 2),
        ("16UC1", GRAY.astype("<u2") << 4),
        ("mono16", (GRAY.astype("<u2") << 8).astype(">u2")),
        ("yuv422", np.dstack((NEUTRAL, GRAY))),
        ("yuv422_yuy2", np.dstack((GRAY, NEUTRAL))),
        ("nv21", np.vstack((GRAY, NEUTRAL[: HEIGHT // 2]))),
    ],
)
def test_grey_encodings_give_the_same_pixels(encoding, pixels, padding):
    frame = decode(encoding, pixels, padding)
    assert frame.stamp_ns == 7 and frame.gray.dtype == np.uint8 and frame.gray.flags.c_contiguous
    np.testing.assert_array_equal(frame.gray, GRAY)
    assert frame.rgb().shape == (HEIGHT, WIDTH, 3)


@pytest.mark.parametrize(
    ("encoding", "pixels"),
    [
        ("rgb8", RGB),
        ("bgr8", RGB[..., ::-1]),
        ("rgba8", np.dstack((RGB, NEUTRAL))),
        ("bgra8", np.dstack((RGB[..., ::-1], NEUTRAL))),
        ("rgb16", RGB.astype("<u2") << 8),
        ("bayer_rggb16", mosaic("rggb").astype("<u2") << 4),
        *((f"bayer_{pattern}8", mosaic(pattern)) for pattern in ("rggb", "bggr", "gbrg", "grbg")),
    ],
)
def test_colour_encodings_keep_red_and_blue_apart(encoding, pixels):
    frame = decode(encoding, pixels, padding=4)
    np.testing.assert_allclose(frame.gray, LUMA, atol=3.5)
    np.testing.assert_allclose(frame.rgb(), RGB.astype(int), atol=3)


@pytest.mark.parametrize(
    ("format", "suffix", "pixels"),
    [
        ("rgb8; jpeg compressed bgr8", ".jpg", RGB[..., ::-1]),
        ("png", ".png", RGB[..., ::-1]),
        ("rgb16; png compressed bgr16", ".png", RGB[..., ::-1].astype(np.uint16) << 8),
        ("bayer_rggb8; png compressed ", ".png", mosaic("rggb")),
    ],
)
def test_compressed_images_give_grey_and_colour(format, suffix, pixels):
    frame = decode_compressed(format, cv2.imencode(suffix, pixels)[1].tobytes(), 7)
    np.testing.assert_allclose(frame.gray, LUMA, atol=3.5)
    np.testing.assert_allclose(frame.rgb(), RGB.astype(int), atol=4)


def test_dark_frame_of_a_ten_bit_stream_is_not_brightened():
    depth = BitDepth()
    decode("mono16", GRAY.astype("<u2") << 2, depth=depth)
    np.testing.assert_array_equal(decode("mono16", GRAY.astype("<u2"), depth=depth).gray, GRAY >> 2)


def test_unknown_encoding_lists_the_accepted_ones():
    with pytest.raises(InputError, match=r"'32FC1'.*bayer_rggb8.*mono16"):
        decode("32FC1", GRAY.astype(np.float32))


def test_short_buffer_is_refused():
    with pytest.raises(InputError, match="needs 64 rows of 288 bytes"):
        decode("rgb8", GRAY)


def test_huge_image_is_refused_from_its_header():
    png, jpeg = (bytearray(cv2.imencode(suffix, GRAY)[1]) for suffix in (".png", ".jpg"))
    struct.pack_into(">II", png, 16, 30_000, 30_000)
    struct.pack_into(">I", png, 29, zlib.crc32(png[12:29]))
    struct.pack_into(">HH", jpeg, jpeg.index(b"\xff\xc0") + 5, 30_000, 30_000)
    for data in (png, jpeg):
        with pytest.raises(InputError, match="size is 30000x30000"):
            decode_compressed("", data, 0)
