"""The atan lens of Ovrén and Forssén's GoPro recordings, in a file of plain keys."""

from ct_sfm_ros.inputs.calibration.cameras import make_camera
from ct_sfm_ros.inputs.calibration.document import Section
from ct_sfm_ros.inputs.calibration.part import Part, Wanted


def read_atan(document: Section, _: Wanted) -> Part | None:
    if document.text("model").lower() != "atan":
        return None
    size, intrinsics = map(document.number, ("width", "height")), map(document.number, ("fx", "fy", "cx", "cy"))
    distortion = (*document.numbers("wc", 2), document.number("lambda"))
    camera = make_camera(document.origin, "atan", size, intrinsics, distortion)
    return Part(document.origin, camera, readout_s=document.optional("readout"))
