"""The image that says where features may be tracked."""

from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_IMAGE_FILE_BYTES
from ct_sfm_ros.files.opening import read_bytes
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.inputs.images import decode_compressed


def load_mask(path: str | Path, camera: Camera | None) -> Array:
    """Return (height, width) uint8: 255 where features may be tracked, 0 where the file is black."""
    data = read_bytes(Path(path), MAX_IMAGE_FILE_BYTES)
    try:
        gray = decode_compressed(Path(path).suffix, data, 0).gray
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    height, width = gray.shape
    if camera is not None and (width, height) != (camera.width, camera.height):
        raise InputError(
            f"{path}: the mask is {width}x{height}, but the images are {camera.width}x{camera.height}. "
            "Draw it at the images' size."
        )
    usable = gray > gray.max() // 2  # serves masks of 0 and 1, and those with JPEG's ripples
    if not usable.any():
        raise InputError(f"{path}: the mask is all black. Paint white where features may be tracked.")
    return usable.astype(np.uint8) * np.uint8(255)
