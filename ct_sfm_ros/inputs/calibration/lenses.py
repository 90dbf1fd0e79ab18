"""Files that describe a camera alone: ROS camera_info, Gyroflow lens profiles and the atan model."""

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.calibration.document import Section
from ct_sfm_ros.inputs.calibration.part import Part, Wanted, intrinsics_of, make_camera

_GYROFLOW_MODELS = {"opencv_fisheye": "equidistant", "opencv_standard": "radtan"}
_DISTORTION_COUNTS = (0, 4, 5, 8, 12, 14)  # OpenCV's


def read_camera_info(document: Section, _: Wanted) -> Part | None:
    """Read camera_calibration's file, or a CameraInfo message as `ros2 topic echo` prints it."""
    for width, height, k, d in (
        ("image_width", "image_height", "camera_matrix", "distortion_coefficients"),
        ("width", "height", "k", "d"),
        ("width", "height", "K", "D"),
    ):
        if k in document:
            size, intrinsics = map(document.number, (width, height)), intrinsics_of(document.numbers(k, 9))
            model, distortion = document.text("distortion_model"), document.numbers(d, *_DISTORTION_COUNTS)
            return Part(document.origin, make_camera(document.origin, model, size, intrinsics, distortion))
    return None


def read_atan(document: Section, _: Wanted) -> Part | None:
    if document.text("model").lower() != "atan":
        return None
    size, intrinsics = map(document.number, ("width", "height")), map(document.number, ("fx", "fy", "cx", "cy"))
    distortion = (*document.numbers("wc", 2), document.number("lambda"))
    camera = make_camera(document.origin, "atan", size, intrinsics, distortion)
    return Part(document.origin, camera, readout_s=document.optional("readout"))


def read_gyroflow(document: Section, wanted: Wanted) -> Part | None:
    if "fisheye_params" not in document:
        return None
    model = _GYROFLOW_MODELS.get(document.text("distortion_model", "opencv_fisheye"))
    if model is None:
        raise document.error("distortion_model", " or ".join(_GYROFLOW_MODELS))
    stretches = (document.optional(f"input_{side}_stretch") or 1.0 for side in ("horizontal", "vertical"))
    if "digital_lens" in document or any(stretch != 1.0 for stretch in stretches):
        raise InputError(
            f"{document.origin} is for stretched footage, such as SuperView or HyperView, which no lens model here "
            "describes. Record in a mode such as Wide or Linear, and use its profile."
        )
    lens, size = document.section("fisheye_params"), tuple(map(document.section("calib_dimension").number, "wh"))
    distortion = lens.numbers("distortion_coeffs", *_DISTORTION_COUNTS)
    camera = make_camera(document.origin, model, size, intrinsics_of(lens.numbers("camera_matrix", 9)), distortion)
    return Part(document.origin, camera, readout_s=_gyroflow_readout_s(document, size, wanted))


def _gyroflow_readout_s(profile: Section, size: tuple[float, ...], wanted: Wanted) -> float | None:
    """Return the readout of the video's own mode. A lens serves other modes too, but a readout does not."""
    if profile.text("global_shutter").lower() == "true":
        return 0.0
    others = [
        (mode, (mode.optional("width"), mode.optional("height"))) for mode in profile.sections("compatible_settings")
    ]
    for mode, mode_size in [(profile, size), *others]:
        fps, readout_ms = mode.optional("fps"), mode.optional("frame_readout_time")
        same_rate = not (fps and wanted.frame_rate_hz) or abs(fps / wanted.frame_rate_hz - 1.0) < 0.01
        if readout_ms and same_rate and (wanted.image_size or size) == mode_size:
            upwards = profile.text("frame_readout_direction") == "BottomToTop"
            return (-abs(readout_ms) if upwards else readout_ms) / 1e3
    return None
