"""Gyroflow's lens profiles. One profile serves several video modes, each of which may override some of its keys."""

import re
from collections import ChainMap
from dataclasses import replace

from ct_sfm_ros.files.limits import check_image_size
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.inputs.calibration.cameras import OPENCV_COUNTS, intrinsics_of, make_camera
from ct_sfm_ros.inputs.calibration.document import Section
from ct_sfm_ros.inputs.calibration.part import Part, Wanted
from ct_sfm_ros.inputs.calibration.warps import WARPS, Warp, warped

_MODELS = {"opencv_fisheye": "equidistant", "opencv_standard": "radtan"}
_SAME_ASPECT = 0.005  # 2704x1520 and 3840x2160 are both called 16:9
_PADDED_ASPECT = 0.007  # and so is 848x480


def read_gyroflow(profile: Section, wanted: Wanted) -> Part | None:
    if "fisheye_params" not in profile:
        return None
    model = _MODELS.get(profile.text("distortion_model", "opencv_fisheye"))
    if model is None:
        raise profile.error("distortion_model", " or ".join(_MODELS))
    lens, size = profile.section("fisheye_params"), tuple(map(profile.section("calib_dimension").number, "wh"))
    own, *_ = modes = video_modes(profile)
    listed = [mode for mode in modes if _video_size(mode) == (wanted.image_size or _video_size(own))]
    # A GoPro names its mode, which a smaller copy of its video is in too.
    alike = [mode for mode in modes if wanted.gopro_view and _has_shape(_video_size(mode), wanted.image_size)]
    mode = min(listed or alike or [own], key=lambda mode: _unlikeness(mode, wanted))
    if (warp := _warp(mode)) is None and "digital_lens" in mode:
        raise mode.error("digital_lens", f"one of {', '.join(WARPS)}. Give no lens file, and the warp is estimated")
    intrinsics = [*intrinsics_of(lens.numbers("camera_matrix", 9))]
    if profile.text("asymmetrical").lower() != "true":  # Gyroflow then ignores the stored centre, so nobody checked it
        intrinsics[2:] = ((side - 1) / 2 for side in size)
    camera = make_camera(profile.origin, model, size, intrinsics, mode.numbers("distortion_coeffs", *OPENCV_COUNTS))
    readouts_s = [_readout_s(other) for other in (mode, *listed) if listed and _has_rate(other, wanted)]
    is_global = profile.text("global_shutter").lower() == "true"
    view = warp.field_of_view if warp else mode.text("lens_model")
    return Part(
        profile.origin,
        _in_mode(camera, mode, warp),
        readout_s=0.0 if is_global else next(filter(None, readouts_s), None),
        lens_mode=view if profile.text("camera_brand").lower() == "gopro" else None,
    )


def _unlikeness(mode: Section, wanted: Wanted) -> tuple[bool, ...]:
    """Unless the input names a warp or a stabiliser, a mode without one is preferred."""
    warp, kind = _warp(mode), re.sub(r"\W", "", wanted.gopro_stabiliser.lower())
    return (
        warp is None or warp.field_of_view != wanted.gopro_view,
        "digital_lens" in mode,
        is_stabilised(mode) != bool(kind),
        not mode.text("identifier").endswith(kind),
        not _has_rate(mode, wanted),
    )


def _warp(mode: Section) -> Warp | None:
    return WARPS.get(mode.text("digital_lens"))


def _has_shape(size: tuple[int, int], other: tuple[int, int] | None, tolerance: float = _PADDED_ASPECT) -> bool:
    return other is not None and abs(size[0] * other[1] - size[1] * other[0]) <= tolerance * size[1] * other[0]


def video_modes(profile: Section) -> list[Section]:
    """Return the profile's own mode, and then those that it lists."""
    lens, size = profile.section("fisheye_params"), profile.section("calib_dimension")
    own = {"distortion_coeffs": lens.values.get("distortion_coeffs"), **profile.values}
    own |= {"width": size.number("w"), "height": size.number("h")}
    # A lens serves other frame rates too, but a readout does not.
    listed = profile.sections("compatible_settings")
    others = [ChainMap(dict(mode.values), {"frame_readout_time": None}, own) for mode in listed]
    return [Section(profile.origin, values) for values in (own, *others)]


def _video_size(mode: Section) -> tuple[int, int]:
    """An anamorphic lens is calibrated on stretched images, whose size the profile states."""
    stretches = (_factor(mode, f"input_{side}_stretch") for side in ("horizontal", "vertical"))
    width, height = (mode.number(key) / stretch for key, stretch in zip(("width", "height"), stretches, strict=True))
    return 2 * round(width / 2) if width % 1 else int(width), 2 * round(height / 2) if height % 1 else int(height)


def _in_mode(camera: Camera, mode: Section, warp: Warp | None) -> Camera:
    """A mode of the same shape is the whole image resampled; one of another shape is cut from its middle."""
    width, height, video_size = round(mode.number("width")), round(mode.number("height")), _video_size(mode)
    check_image_size(*video_size, mode.origin)
    if warp:  # it fills the video's width with a narrower picture of the same height
        camera = camera.resized(2 * max(round(camera.width * height / camera.height / 2), 1), height)
    if warp or not _has_shape((width, height), (camera.width, camera.height), _SAME_ASPECT):
        camera = camera.cropped((camera.width - width) // 2, (camera.height - height) // 2, width, height)
    crop = _factor(mode, "crop")
    camera = replace(camera, fx=camera.fx / crop, fy=camera.fy / crop)
    camera = camera if (camera.width, camera.height) == video_size else camera.resized(*video_size)
    return warped(camera, warp) if warp else camera


def _factor(mode: Section, key: str) -> float:
    factor = mode.optional(key) or 1.0
    if not 0.05 < factor < 20.0:
        raise mode.error(key, "between 0.05 and 20")
    return factor


def is_stabilised(mode: Section) -> bool:
    """Such a mode has the size of the plain one and a crop of its own."""
    return bool(re.search(r"-(eis-y|hs\w+)$", mode.text("identifier")))


def _has_rate(mode: Section, wanted: Wanted) -> bool:
    fps = mode.optional("fps")
    return not (fps and wanted.frame_rate_hz) or abs(fps / wanted.frame_rate_hz - 1.0) < 0.01


def _readout_s(mode: Section) -> float:
    readout_s = (mode.optional("frame_readout_time") or 0.0) / 1e3
    return -abs(readout_s) if mode.text("frame_readout_direction") == "BottomToTop" else readout_s
