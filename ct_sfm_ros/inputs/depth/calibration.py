"""A depth camera's calibration: `depth0` of a YAML file, in the form of a camera of Kalibr's."""

from collections.abc import Iterable
from pathlib import Path

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.calibration.document import load_document
from ct_sfm_ros.inputs.calibration.kalibr import read_camera
from ct_sfm_ros.inputs.calibration.part import Part, Wanted

KEY = "depth0"


def stated_depth(files: Iterable[Path]) -> tuple[Part, float | None]:
    """Return what the first file that knows a depth camera says of it, and the unit of its readings in metres."""
    for file in files:
        try:
            document = load_document(file)
        except InputError:
            if file.stem == "depth":
                raise
            continue  # other files are not this reader's to judge
        if KEY in document or file.stem == "depth":
            section = document.section(KEY)
            unit_m = section.optional("depth_unit_m")
            if unit_m is not None and not 1e-6 <= unit_m <= 1.0:
                raise section.error("depth_unit_m", "between 1e-6 and 1, such as 0.001 for millimetres")
            return read_camera(section, Wanted(is_further=True)), unit_m
    return Part(), None
