"""The depth camera of a recording. One that cannot be used is a warning, since a run needs none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.calibration.assemble import assemble
from ct_sfm_ros.inputs.calibration.part import merge
from ct_sfm_ros.inputs.depth.calibration import stated_depth
from ct_sfm_ros.inputs.depth.stored import StoredDepth
from ct_sfm_ros.inputs.jumps import without_jumps
from ct_sfm_ros.inputs.stamps import time_order
from ct_sfm_ros.inputs.stored import Contents
from ct_sfm_ros.sensors import Calibration, DepthFilm
from ct_sfm_ros.settings.inputs import InputSettings

_MARGIN_NS = 200_000_000


@dataclass(frozen=True)
class DepthInput:
    stored: StoredDepth
    order: Array  # indices into the stored images, in the order of time
    calibration: Calibration
    unit_m: float | None

    def film(self, first: Calibration, stamps_ns: Array, findings: list[Finding]) -> DepthFilm:
        """Return the images that were taken along with some frames of the first camera; all, if the clocks differ."""
        offset_s = self.calibration.time_offset_s
        lead_ns = 0 if offset_s is None else round(1e9 * (offset_s - (first.time_offset_s or 0.0)))
        t_ns = self.stored.stamps_ns[self.order] + lead_ns
        is_within = (t_ns > stamps_ns[0] - _MARGIN_NS) & (t_ns < stamps_ns[-1] + _MARGIN_NS)
        is_comparable = (offset_s is None or first.time_offset_s is not None) and is_within.any()
        order, camera = self.order[is_within] if is_comparable else self.order, self.calibration.camera
        frames = partial(self.stored.frames, order, (camera.width, camera.height), self.unit_m, findings)
        return DepthFilm(frames, len(order), self.calibration)


def read_depth(path: Path, files: Sequence[Path], settings: InputSettings, contents: Contents) -> DepthInput | None:
    """`files` are the calibration files that were named."""
    try:
        return _read(path, files, settings, contents) if settings.depth and contents.footage else None
    except InputError as error:
        if settings.depth_topic:
            contents.problems.append(str(error))
        else:
            contents.warn("depth", f"The depth images were left out. {error}", "Or set input.depth=false.")
        return None


def _read(path: Path, named: Sequence[Path], settings: InputSettings, contents: Contents) -> DepthInput | None:
    assert contents.footage is not None
    nearby = [folder / f"depth.{suffix}" for folder in (path, path / "mav0") for suffix in ("yaml", "yml")]
    files = [file for file in (*reversed(named), *nearby) if file.is_file()]
    if (stored := _stored(path, files, settings, contents)) is None:
        return None
    stated, unit_m = stated_depth(files)
    part, size, findings = merge([stored.part, stated]), stored.size(), contents.findings
    if stored.is_aligned and stated.camera is None:
        part, (width, height) = replace(part, camera=None), contents.footage.size
        if abs(size[0] * height / (size[1] * width) - 1.0) > 0.02:
            raise InputError(
                f"{stored.origin} has images of {size[0]}x{size[1]}, which do not fit the camera's {width}x{height}, "
                "and no lens of their own. Give it in a depth.yaml."
            )
    elif part.camera is None:
        raise InputError(f"{stored.origin} has no lens. Give it in a depth.yaml, or record its camera_info.")
    calibration = assemble(part, size, findings, InputSettings())
    if part.T_cam_imu is None:
        calibration = replace(calibration, T_cam_cam0=stored.T_cam_cam0)
        if stored.T_cam_cam0 is None and not stored.is_aligned:
            evidence = f"{stored.origin} has no mounting, and was taken to be where the first camera is."
            contents.warn("depth", evidence, "Give its T_cam_imu in a depth.yaml, or record /tf_static.")
    stored = replace(stored, stamps_ns=without_jumps(stored.stamps_ns, stored.origin, findings))
    order = time_order(stored.stamps_ns, None, stored.origin, "depth images", findings)
    contents.details["depth"] = {"source": stored.origin, "width": size[0], "height": size[1], "count": len(order)}
    return DepthInput(stored, order, calibration, unit_m)


def _stored(path: Path, files: Sequence[Path], settings: InputSettings, contents: Contents) -> StoredDepth | None:
    """The readers are imported on use, as those of videos and bags are."""
    if contents.messages is not None and contents.footage is not None:
        from ct_sfm_ros.inputs.depth.bag import in_bag

        chosen = settings.depth_topic or stated_depth(files)[0].image_topic or ""
        return in_bag(str(path), contents, contents.footage.topic, chosen)
    from ct_sfm_ros.inputs.depth.folders import in_depth0, of_stray_scanner

    return of_stray_scanner(path) if contents.kind == "Stray Scanner folder" else in_depth0(path)
