"""ROS image encodings and image files, as grey frames with colour on demand."""

import io
import re
import threading
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import check_image_size
from ct_sfm_ros.sensors import Frame

Buffer = bytes | bytearray | memoryview | Array


@dataclass(frozen=True)
class _Layout:
    channels: int
    sample_bytes: int
    to_gray: int | None = None  # OpenCV's conversion codes
    to_rgb: int | None = None
    rows_per_row: float = 1.0  # semi-planar YUV keeps its chroma below the luma


def _layouts() -> dict[str, _Layout]:
    layouts = {}
    for bits in (8, 16):
        size = bits // 8
        layouts[f"mono{bits}"] = layouts[f"{bits}UC1"] = _Layout(1, size)
        layouts[f"rgb{bits}"] = _Layout(3, size, cv2.COLOR_RGB2GRAY)
        layouts[f"rgba{bits}"] = _Layout(4, size, cv2.COLOR_RGBA2GRAY, cv2.COLOR_RGBA2RGB)
        layouts[f"bgr{bits}"] = layouts[f"{bits}UC3"] = _Layout(3, size, cv2.COLOR_BGR2GRAY, cv2.COLOR_BGR2RGB)
        layouts[f"bgra{bits}"] = layouts[f"{bits}UC4"] = _Layout(4, size, cv2.COLOR_BGRA2GRAY, cv2.COLOR_BGRA2RGB)
        # ROS names a mosaic by its first two rows, OpenCV by the second and third pixels of the second row.
        for ros, opencv in (("rggb", "BG"), ("bggr", "RG"), ("gbrg", "GR"), ("grbg", "GB")):
            codes = (getattr(cv2, f"COLOR_Bayer{opencv}2{target}") for target in ("GRAY", "RGB"))
            layouts[f"bayer_{ros}{bits}"] = _Layout(1, size, *codes)
    layouts["yuv422"] = layouts["uyvy"] = _Layout(2, 1, cv2.COLOR_YUV2GRAY_UYVY, cv2.COLOR_YUV2RGB_UYVY)
    layouts["yuv422_yuy2"] = layouts["yuyv"] = _Layout(2, 1, cv2.COLOR_YUV2GRAY_YUY2, cv2.COLOR_YUV2RGB_YUY2)
    layouts["nv12"] = _Layout(1, 1, cv2.COLOR_YUV2GRAY_NV12, cv2.COLOR_YUV2RGB_NV12, 1.5)
    layouts["nv21"] = _Layout(1, 1, cv2.COLOR_YUV2GRAY_NV21, cv2.COLOR_YUV2RGB_NV21, 1.5)
    return layouts


_LAYOUTS = _layouts()
_PILLOWS_LIMIT = threading.Lock()


class BitDepth:
    """How many of 16 bits a camera uses. Keep one per stream, so that a dark image is not brightened."""

    def __init__(self) -> None:
        self._bits = 8

    def to_8_bit(self, pixels: Array) -> Array:
        if pixels.dtype.itemsize == 1:
            return pixels
        used = int(pixels.max()).bit_length()
        self._bits = max(self._bits, used + used % 2)
        return (pixels >> (self._bits - 8)).astype(np.uint8)


def decode_image(
    encoding: str,
    width: int,
    height: int,
    step: int,
    is_bigendian: int,
    data: Buffer,
    stamp_ns: int,
    depth: BitDepth | None = None,
) -> Frame:
    """Return the frame in the fields of a sensor_msgs/Image."""
    layout = _LAYOUTS.get(encoding) or _LAYOUTS.get(encoding.lower())
    if layout is None:
        raise InputError(f"The image encoding is {encoding!r}. Use JPEG, PNG or one of: {', '.join(sorted(_LAYOUTS))}.")
    check_image_size(width, height, "Image message")
    rows, row_bytes = int(height * layout.rows_per_row), width * layout.channels * layout.sample_bytes
    pixels = unpadded(data, rows, row_bytes, step, f"{width}x{height} {encoding}")
    if layout.sample_bytes == 2:
        pixels = (depth or BitDepth()).to_8_bit(pixels.view(">u2" if is_bigendian else "<u2"))
    if layout.to_gray is None:
        return Frame(stamp_ns, pixels)
    pixels = pixels.reshape(rows, width, layout.channels)
    to_rgb = pixels.copy if layout.to_rgb is None else partial(_convert, pixels, layout.to_rgb)
    return Frame(stamp_ns, _convert(pixels, layout.to_gray), to_rgb)


def unpadded(data: Buffer, rows: int, row_bytes: int, step: int, kind: str) -> Array:
    """Return the bytes (rows, row_bytes) of a sensor_msgs/Image."""
    raw = np.frombuffer(data, np.uint8)
    step = step or row_bytes
    if step < row_bytes or len(raw) < rows * step:
        raise InputError(
            f"A {kind} image needs {rows} rows of {row_bytes} bytes, but has step {step} and {len(raw)} bytes. "
            "Check the camera driver's encoding."
        )
    return np.ascontiguousarray(raw[: rows * step].reshape(rows, step)[:, :row_bytes])


def decode_file(format: str, data: Buffer) -> Array:
    """Return the grey pixels in an image file's bytes, with their 8 or 16 bits."""
    raw = np.frombuffer(data, np.uint8)
    size = _stated_size(raw.data)
    if size is not None:
        check_image_size(*size, "Compressed image")
    gray = _decode(raw, cv2.IMREAD_GRAYSCALE)
    if gray is None:
        raise InputError(
            f"An image of format {format!r} and {len(raw)} bytes cannot be decoded. Use whole JPEG or PNG."
        )
    check_image_size(gray.shape[1], gray.shape[0], "Compressed image")
    return gray


def decode_compressed(format: str, data: Buffer, stamp_ns: int, depth: BitDepth | None = None) -> Frame:
    """Return the frame in an image file's bytes, or in the fields of a sensor_msgs/CompressedImage."""
    raw = np.frombuffer(data, np.uint8)
    height, width = (gray := decode_file(format, raw)).shape
    depth = depth or BitDepth()
    gray = depth.to_8_bit(gray)
    if mosaic := re.match(r"bayer_[rgb]{4}", format):  # image_transport compresses the mosaic as if it were grey
        return decode_image(f"{mosaic[0]}8", width, height, width, False, gray, stamp_ns)

    def to_rgb() -> Array:
        bgr = _decode(raw, cv2.IMREAD_COLOR)
        assert bgr is not None  # the same bytes gave the grey image
        return _convert(depth.to_8_bit(bgr), cv2.COLOR_BGR2RGB)

    return Frame(stamp_ns, gray, to_rgb)


def half_of(frame: Frame, side: int) -> Frame:
    """Return the left (0) or right (1) half of an image."""
    width = frame.gray.shape[1] // 2
    columns = slice(side * width, (side + 1) * width)
    return Frame(
        frame.stamp_ns, frame.gray[:, columns].copy(), frame.to_rgb and (lambda: frame.rgb()[:, columns].copy())
    )


def _convert(pixels: Array, code: int) -> Array:
    try:
        return cv2.cvtColor(pixels, code)
    except cv2.error:
        raise InputError(f"A YUV image is {pixels.shape[1]} pixels wide. Use an even width and height.") from None


def _decode(raw: Array, flags: int) -> Array | None:
    try:  # an EXIF rotation is ignored, since rows must stay in the sensor's order
        image = cv2.imdecode(raw, flags | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION)
    except cv2.error:
        return None
    return image if image is not None and image.dtype in (np.uint8, np.uint16) else None


def _stated_size(data: memoryview) -> tuple[int, int] | None:
    """Return the width and height in a file's header, which a decoder would allocate unasked."""
    from PIL import Image  # a video does without

    with _PILLOWS_LIMIT:  # it would refuse a huge image without telling its size
        limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
        try:
            return Image.open(io.BytesIO(data)).size
        except (OSError, ValueError):
            return None
        finally:
            Image.MAX_IMAGE_PIXELS = limit
