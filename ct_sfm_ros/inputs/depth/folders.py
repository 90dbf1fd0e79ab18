"""Depth images in folders: depth0 in ASL's layout, and Stray Scanner's."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.files.limits import MAX_IMAGE_FILE_BYTES
from ct_sfm_ros.files.opening import read_bytes
from ct_sfm_ros.inputs.asl import listed_images
from ct_sfm_ros.inputs.depth.stored import StoredDepth, in_files, load_png
from ct_sfm_ros.inputs.images import decode_file
from ct_sfm_ros.inputs.stray_scanner import odometry_times_ns


def in_depth0(folder: Path) -> StoredDepth | None:
    for root in (folder / "depth0", folder / "mav0" / "depth0"):
        if os.path.isdir(root):
            files, stamps_ns = listed_images(root)
            return in_files(root / "data.csv", stamps_ns, files, load_png)
    return None


def of_stray_scanner(folder: Path) -> StoredDepth | None:
    """Row k of the odometry times file k, which is a small copy of the picture. A phone without LiDAR stores none."""
    if next((folder / "depth").glob("*.png"), None) is None:
        return None
    stamps_ns = odometry_times_ns(folder / "odometry.csv")
    files = [folder / "depth" / f"{k:06d}.png" for k in range(len(stamps_ns))]
    return replace(in_files(folder / "depth", stamps_ns, files, _load_confident), is_aligned=True)


def _load_confident(file: Path, unit_m: float | None) -> Array:
    """Of the three levels of confidence, the lowest is the phone's guess where its LiDAR had no return."""
    z_m, levels_file = load_png(file, unit_m), file.parent.with_name("confidence") / file.name
    if not os.path.isfile(levels_file):
        return z_m
    levels = decode_file(file.suffix, read_bytes(levels_file, MAX_IMAGE_FILE_BYTES))
    return np.where(levels > 0, z_m, np.float32(0.0)) if levels.shape == z_m.shape else z_m
