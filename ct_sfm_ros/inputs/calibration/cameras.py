"""A checked camera from any tool's name for its lens model."""

import math
from collections.abc import Iterable

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import check_image_size
from ct_sfm_ros.geometry.camera import MODELS, Camera, LensModel

OPENCV_COUNTS = (0, 2, 3, 4, 5, 8, 12, 14)  # of distortion coefficients; 2 and 3 are for our own models
_NAMES: dict[str, LensModel] = {
    **{name: name for name in MODELS},
    **dict.fromkeys(("radial_tangential", "plumb_bob", "brown_conrady", "none", ""), "radtan"),
    **dict.fromkeys(("equi", "fisheye", "kannala_brandt", "kannala_brandt4"), "equidistant"),
    # librealsense projects through both in the same way.
    **dict.fromkeys(("modified_brown_conrady", "inverse_brown_conrady"), "modified_radtan"),
    **dict.fromkeys(("fov", "ftheta"), "atan"),
    "rational_polynomial": "radtan",  # until a denominator shows
}
_RANGES = {  # of the coefficients at the end of a model's list
    "unified": {"xi": (0.0, 10.0)},
    "extended_unified": {"alpha": (0.0, 1.0), "beta": (0.0, 100.0)},
    "double_sphere": {"xi": (-0.99, 10.0), "alpha": (0.0, 1.0)},
}


def make_camera(
    origin: str, model_name: str, size: Iterable[float], intrinsics: Iterable[float], distortion: Iterable[float]
) -> Camera:
    """Return a camera from (width, height), (fx, fy, cx, cy) and coefficients in the order of `MODELS`."""
    name = model_name.lower().replace(" ", "_").replace("-", "_")
    if name not in _NAMES:
        raise InputError(f"{origin}: the lens model {model_name!r} is not supported. Use one of: {', '.join(MODELS)}.")
    model, (width, height) = _NAMES[name], (round(side) for side in size)
    check_image_size(width, height, origin)
    fx, fy, cx, cy = map(float, intrinsics)
    if not (0.05 * width < fx < 200 * width and 0.2 * fx < fy < 5 * fx and 0 < cx < width and 0 < cy < height):
        raise InputError(
            f"{origin}: fx, fy, cx, cy = {fx:g}, {fy:g}, {cx:g}, {cy:g} cannot belong to a {width}x{height} image. "
            "Calibrate the lens, and give the values in pixels."
        )
    coefficients = tuple(map(float, distortion))
    if name in ("fov", "ftheta"):  # atan(2 r tan(w/2)) / w is the atan model with a longer focal length
        field = (*coefficients, 0.0)[0]
        if not 0.0 < field < math.pi:
            raise InputError(f"{origin}: the {model_name} coefficient is {field:g}. It must be between 0 and pi.")
        strength = 2.0 * math.tan(field / 2.0)
        fx, fy, coefficients = fx * strength / field, fy * strength / field, (0.0, 0.0, strength)
    if model == "radtan" and any(coefficients[5:8]):
        model = "rational"
    count = MODELS[model].coefficients
    if any(coefficients[count:]):
        raise InputError(
            f"{origin}: the {model_name} coefficients are {list(coefficients)}, but {model} takes up to {count}. "
            "Calibrate without the others, such as OpenCV's thin prism and tilt."
        )
    camera = Camera(model, width, height, fx, fy, cx, cy, coefficients[:count])
    for (key, (low, high)), value in zip(
        reversed(_RANGES.get(model, {}).items()), camera.coefficients[::-1], strict=False
    ):
        if not low <= value <= high:
            raise InputError(f"{origin}: {key} of the {model} lens is {value:g}. It must be from {low:g} to {high:g}.")
    return camera


def intrinsics_of(matrix: Array) -> Array:
    """Return fx, fy, cx, cy of a flat camera matrix."""
    return matrix[[0, 4, 2, 5]]
