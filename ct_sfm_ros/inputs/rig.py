"""The cameras of an input beyond the first. A fault in one costs only that camera."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_CAMERAS
from ct_sfm_ros.files.opening import first_bytes
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.calibration.files import further_share
from ct_sfm_ros.inputs.calibration.formats import read_part
from ct_sfm_ros.inputs.calibration.further import View, further_calibration, is_side_by_side, unknown_camera
from ct_sfm_ros.inputs.calibration.part import Part, Wanted, merge
from ct_sfm_ros.inputs.find import Inventory, camera_number
from ct_sfm_ros.inputs.footage import frame_order, half, no_footage, unwrapped
from ct_sfm_ros.inputs.gopro.lens import starting_lens
from ct_sfm_ros.inputs.read import read_camera
from ct_sfm_ros.inputs.stamps import rate_hz
from ct_sfm_ros.inputs.stored import Contents, Footage
from ct_sfm_ros.inputs.topic_names import is_rectified, raw_name
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.settings.inputs import InputSettings


@dataclass(frozen=True)
class Reel:
    """A camera's footage, and which of its images are used."""

    footage: Footage
    order: Array  # indices into the footage, in the order of time

    @property
    def stamps_ns(self) -> Array:
        return self.footage.stamps_ns[self.order]


def with_cameras(inventory: Inventory, videos: Sequence[Path], only: str) -> Inventory:
    """Give the named videos the first free numbers, and obey `input.camera`."""
    further, known = dict(inventory.further), {path.resolve() for path in inventory.further.values()}
    for video in dict.fromkeys(videos):
        if not os.path.isdir(video):
            first_bytes(video, 1)  # a mistyped path is refused
        if video.resolve() not in known:
            further[next(number for number in count(1) if number not in further)] = video
    if (number := camera_number(only)) is not None or (only and not videos):
        is_further = inventory.kind == "video" and number in further
        return replace(inventory, main=[further[number or 0]] if is_further else inventory.main, further={})
    if max(further, default=0) >= MAX_CAMERAS:
        raise InputError(
            f"{further[max(further)]} would be camera {max(further) + 1}, and the limit is {MAX_CAMERAS}. Leave it out."
        )
    return replace(inventory, further=further)


def add_further(files: Mapping[int, Path], contents: Contents, settings: InputSettings) -> None:
    """Read the cameras that are files. One whose number a bag's topic has taken gets the next."""
    for number, file in sorted(files.items()):
        contents.further[next(free for free in count(number) if free not in contents.further)] = read_camera(
            file, settings
        )


def wanted_for(name: str, footage: Footage, settings: InputSettings) -> Wanted:
    topic = footage.topic or settings.image_topic  # which can say that a video is rectified
    return Wanted(name, footage.topic, footage.size, rate_hz(footage.stamps_ns), is_rectified(topic))


def cut_apart(contents: Contents, stated: Part, settings: InputSettings) -> None:
    """Make two cameras of images that hold them side by side."""
    footage = contents.footage
    if footage is None or not (
        settings.side_by_side or (not contents.further and is_side_by_side(stated, footage.size))
    ):
        return
    contents.footage = half(footage, int(settings.camera == "cam1"))
    if camera_number(settings.camera) is None:
        others = {number + 1: other for number, other in contents.further.items()}
        contents.further = {1: Contents(footage=half(footage, 1)), **others}


def check_further(
    contents: Contents, files: Sequence[Part], first: View, rig: Calibration, settings: InputSettings
) -> tuple[list[Reel], Calibration]:
    """Return cam1 and on, and the rig with them. One that is absent keeps its place, if a later one is there."""
    found: dict[int, tuple[Reel, Calibration]] = {}
    names = [first[0].name or ""]
    for index, (number, own) in enumerate(sorted(contents.further.items()), 1):
        with own.attempt():
            if own.footage is not None:
                footage = unwrapped(own.footage, own.findings)
                reel = Reel(footage, frame_order(footage, own.findings))
                names.append(_name_in_chain(first[0], footage.topic, number))
                wanted = replace(wanted_for(names[-1], footage, settings), is_further=True)
                shares = further_share(files, 1 + len(contents.further), index, wanted)
                stated = merge([*own.parts, *_sensor_yaml(footage, wanted), *shares])
                found[number] = (
                    reel,
                    _as_shot(further_calibration((stated, wanted), first, rig, settings, own.findings), own),
                )
        contents.findings += [finding for finding in own.findings if finding not in contents.findings]
        if number not in found:
            contents.warn("camera_left_out", f"cam{number} was left out. {' '.join(own.problems)}")
    if not (settings.camera or (settings.image_topic and first[1].image_topic)):
        contents.findings += _lacking(first[0], {*names, *(f"cam{number}" for number in contents.further)})
    size = rig.camera.width, rig.camera.height
    absent = Reel(no_footage("", size), np.empty(0, np.int64)), unknown_camera(size)
    cameras = [found.get(number, absent) for number in range(1, max(found, default=0) + 1)]
    return [reel for reel, _ in cameras], replace(rig, more_cameras=tuple(calibration for _, calibration in cameras))


def _name_in_chain(first: Part, topic: str, number: int) -> str:
    others = {
        raw_name(own).strip("/"): name for name, own in (first.cameras or {}).items() if own and name != first.name
    }
    return others.get(raw_name(topic).strip("/"), f"cam{number}")


def _sensor_yaml(footage: Footage, wanted: Wanted) -> list[Part]:
    listing = Path(footage.origin)
    is_asl = listing.name == "data.csv" and os.path.isfile(listing.with_name("sensor.yaml"))
    return [read_part(listing.with_name("sensor.yaml"), wanted)] if is_asl else []


def _as_shot(calibration: Calibration, contents: Contents) -> Calibration:
    gopro = contents.details.get("gopro")
    if not (gopro and gopro["stabilisation"]):
        return calibration
    camera = calibration.camera if calibration.has_lens else starting_lens(gopro, calibration.camera)
    return replace(calibration, camera=camera, is_stabilised=True)


def _lacking(stated: Part, present: set[str]) -> list[Finding]:
    names = sorted(set(stated.cameras or ()) - present)
    evidence = f"{stated.origin} also describes {', '.join(names)}, which the input lacks."
    return [Finding("camera_absent", evidence, "If it was recorded, add it with --camera.", "note")] if names else []
