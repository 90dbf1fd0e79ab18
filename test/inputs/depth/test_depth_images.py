import struct

import cv2
import numpy as np
import pytest
from support.depth import MILLIMETRES, rvl

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.depth.images import decode_compressed_depth, decode_depth

HEIGHT, WIDTH = MILLIMETRES.shape
METRES = MILLIMETRES / 1000


def png(values):
    return cv2.imencode(".png", values)[1].tobytes()


@pytest.mark.parametrize(
    ("encoding", "dtype"), [("16UC1", "<u2"), ("mono16", ">u2"), ("32FC1", "<f4"), ("32FC1", ">f4")]
)
def test_whole_numbers_are_millimetres_and_others_metres_in_either_byte_order_and_with_padding(encoding, dtype):
    rows = np.pad(MILLIMETRES if "u" in dtype else METRES, ((0, 0), (0, 3))).astype(dtype)
    frame = decode_depth(encoding, WIDTH, HEIGHT, rows[0].nbytes, dtype[0] == ">", rows.tobytes(), 7)
    assert frame.stamp_ns == 7 and frame.z_m.dtype == np.float32
    np.testing.assert_allclose(frame.z_m, METRES, rtol=1e-6)


@pytest.mark.parametrize("mark", [np.nan, np.inf, -np.inf, -1.0])
def test_every_mark_for_no_reading_becomes_zero(mark):
    values = np.where(MILLIMETRES, METRES, mark).astype("<f4")
    np.testing.assert_allclose(decode_depth("32FC1", WIDTH, HEIGHT, 0, 0, values.tobytes(), 0).z_m, METRES, rtol=1e-6)


@pytest.mark.parametrize(("suffix", "pack"), [("", png), (" png", png), (" rvl", rvl)])
def test_compressed_depth_holds_millimetres_or_inverse_depths(suffix, pack):
    whole = decode_compressed_depth(f"16UC1; compressedDepth{suffix}", bytes(12) + pack(MILLIMETRES), 0)
    np.testing.assert_allclose(whole.z_m, METRES, rtol=1e-6)
    gain, offset = 10100.0, -1009.0  # the plugin's defaults
    inverse = np.where(MILLIMETRES, gain / METRES.clip(0.1) + offset, 0).round().astype(np.uint16)
    data = struct.pack("<iff", 0, gain, offset) + pack(inverse)
    np.testing.assert_allclose(
        decode_compressed_depth(f"32FC1; compressedDepth{suffix}", data, 0).z_m, METRES, atol=2e-3
    )


def test_rvl_is_read_as_its_paper_defines_it():
    """One blank, two readings that step by +5 and -1, and 1021 blanks: the nibbles 1, 2, A 1, 1, D F F 1, 0."""
    data = bytes(12) + struct.pack("<4I", 32, 32, 0x12A11DFF, 0x10000000)
    z_m = decode_compressed_depth("16UC1; compressedDepth rvl", data, 0).z_m
    assert z_m[0, :4].tolist() == pytest.approx([0.0, 0.005, 0.004, 0.0]) and np.count_nonzero(z_m) == 2


def test_damaged_images_and_mere_pictures_are_refused():
    packed = bytes(12) + rvl(MILLIMETRES)
    for data in (b"", packed[:16], packed[:-40], packed[:20] + b"\xff" * 64, bytes(12) + b"\xff" * 64):
        with pytest.raises(InputError, match="RVL"):
            decode_compressed_depth("16UC1; compressedDepth rvl", data, 0)
    with pytest.raises(InputError, match="8 bits"):
        decode_compressed_depth(".png", png(MILLIMETRES.astype(np.uint8)), 0)
    with pytest.raises(InputError, match="'rgb8'"):
        decode_depth("rgb8", WIDTH, HEIGHT, 0, 0, b"", 0)
