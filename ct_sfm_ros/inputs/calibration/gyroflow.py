"""Gyroflow's lens profiles. One profile serves several video modes, each of which may override some of its keys."""

import re
from collections import ChainMap
from dataclasses import replace

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import check_image_size
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.inputs.calibration.cameras import OPENCV_COUNTS, intrinsics_of, make_camera
from ct_sfm_ros.inputs.calibration.document import Section
from ct_sfm_ros.inputs.calibration.part import Part, Wanted

_MODELS = {"opencv_fisheye": "equidistant", "opencv_standard": "radtan"}
_SAME_ASPECT = 0.005  # 2704x1520 and 3840x2160 are both called 16:9


def read_gyroflow(profile: Section, wanted: Wanted) -> Part | None:
    if "fisheye_params" not in profile:
        return None
    model = _MODELS.get(profile.text("distortion_model", "opencv_fisheye"))
    if model is None:
        raise profile.error("distortion_model", " or ".join(_MODELS))
    lens, size = profile.section("fisheye_params"), tuple(map(profile.section("calib_dimension").number, "wh"))
    own, *_ = modes = video_modes(profile)
    listed = [mode for mode in modes if _video_size(mode) == (wanted.image_size or _video_size(own))]
    mode = min(
        listed or [own], key=lambda mode: ("digital_lens" in mode, is_stabilised(mode), not _has_rate(mode, wanted))
    )
    if "digital_lens" in mode:
        raise InputError(
            f"{profile.origin} is for warped footage, such as SuperView or HyperView, and such a profile is not "
            "read. Give no lens file: the lens and its warp are then estimated from the motion."
        )
    intrinsics = [*intrinsics_of(lens.numbers("camera_matrix", 9))]
    if profile.text("asymmetrical").lower() != "true":  # Gyroflow then ignores the stored centre, so nobody checked it
        intrinsics[2:] = ((side - 1) / 2 for side in size)
    camera = make_camera(profile.origin, model, size, intrinsics, mode.numbers("distortion_coeffs", *OPENCV_COUNTS))
    readouts_s = [_readout_s(other) for other in (mode, *listed) if listed and _has_rate(other, wanted)]
    is_global = profile.text("global_shutter").lower() == "true"
    return Part(
        profile.origin,
        _in_mode(camera, mode),
        readout_s=0.0 if is_global else next(filter(None, readouts_s), None),
        lens_mode=mode.text("lens_model") if profile.text("camera_brand").lower() == "gopro" else None,
    )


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


def _in_mode(camera: Camera, mode: Section) -> Camera:
    """A mode of the same shape is the whole image resampled; one of another shape is cut from its middle."""
    width, height, video_size = round(mode.number("width")), round(mode.number("height")), _video_size(mode)
    check_image_size(*video_size, mode.origin)
    if abs(width / height * camera.height / camera.width - 1.0) > _SAME_ASPECT:
        camera = camera.cropped((camera.width - width) // 2, (camera.height - height) // 2, width, height)
    crop = _factor(mode, "crop")
    camera = replace(camera, fx=camera.fx / crop, fy=camera.fy / crop)
    return camera if (camera.width, camera.height) == video_size else camera.resized(*video_size)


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
