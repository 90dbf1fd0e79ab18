"""Reading and checking an input. Every check runs, so that all problems are reported together."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_FRAME_RATE_HZ
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.calibration.camera_info import as_delivered
from ct_sfm_ros.inputs.calibration.load import assemble, read_part, try_read_part
from ct_sfm_ros.inputs.calibration.part import Part, Wanted, merge, noise_files_last
from ct_sfm_ros.inputs.calibration.profiles import choose_profile
from ct_sfm_ros.inputs.find import find_files
from ct_sfm_ros.inputs.gopro.lens import check_profile, starting_lens
from ct_sfm_ros.inputs.gopro.nominal import with_nominal_rig
from ct_sfm_ros.inputs.imu.combine import combine
from ct_sfm_ros.inputs.imu.gravity import check_scale
from ct_sfm_ros.inputs.jumps import without_jumps
from ct_sfm_ros.inputs.mask import load_mask
from ct_sfm_ros.inputs.read import read_contents
from ct_sfm_ros.inputs.stamps import rate_hz, time_order
from ct_sfm_ros.inputs.stored import Contents, Footage
from ct_sfm_ros.inputs.topic_names import is_rectified
from ct_sfm_ros.inputs.vehicle.fixes import read_fixes
from ct_sfm_ros.inputs.vehicle.unused import unused_fixes, unused_wheels
from ct_sfm_ros.inputs.vehicle.wheels import BASE_FRAME, read_wheels
from ct_sfm_ros.sensors import Calibration, Fixes, Frame, ImuSamples, PictureLog
from ct_sfm_ros.settings.inputs import InputSettings
from ct_sfm_ros.wheels.samples import WheelSamples

_EXPECTED_NAMES = ("camchain.yaml", "imu.yaml")
_CALIBRATION_NAME = re.compile(r"cam|imu|calib|sensor|lens|ost\b", re.IGNORECASE)
_FIRST_IMAGES = 600  # twice the longest usual wait for a stream's first keyframe


@dataclass
class CheckedInput:
    """An input after all checks. What could not be had is None, and `contents.problems` says why."""

    contents: Contents = field(default_factory=Contents)
    frame_order: Array | None = None  # indices into the footage, in the order of time
    imu: ImuSamples | None = None
    stated: Part = field(default_factory=Part)  # all that the files say of the calibration
    calibration: Calibration | None = None
    mask: Array | None = None
    fixes: Fixes | None = None
    wheels: WheelSamples | None = None
    picture_log: PictureLog | None = None


def check_input(
    path: Path,
    imu_files: Sequence[Path],
    calib_files: Sequence[Path],
    settings: InputSettings,
    wheels: str | Path | None = None,
    gnss: str | Path | None = None,
) -> CheckedInput:
    """`wheels` and `gnss` each name a table or a topic, or are "auto" for the input's own."""
    inventory, found = find_files(path, settings.camera), CheckedInput()
    contents = found.contents
    named = [*inventory.main, *calib_files] if inventory.kind == "calibration" else calib_files
    hints = Part()
    if inventory.kind == "bag":
        with suppress(InputError):  # reported below
            hints = _stated(named, inventory.calibration_files, Wanted(settings.camera, settings.image_topic))
    read_contents(path, inventory, imu_files, settings, hints, contents)
    footage, wanted = contents.footage, Wanted(settings.camera)
    if footage is not None:
        contents.footage = footage = _without_jumps(footage, contents.findings)
        wanted = Wanted(settings.camera, footage.topic, footage.size, rate_hz(footage.stamps_ns))
        with contents.attempt():
            found.frame_order = _frame_order(footage, contents.findings)
    if contents.signals:
        with contents.attempt():
            found.imu = combine(contents.signals, settings, contents.findings)
    with contents.attempt():
        gopro = contents.details.get("gopro")
        named = [choose_profile(each, gopro, wanted, contents.findings) if each.is_dir() else each for each in named]
        stated = merge([*contents.parts, _stated(named, inventory.calibration_files, wanted)])
        stated = replace(stated, stabiliser=None)  # each recording must show its own
        found.stated = as_delivered(stated, is_rectified(wanted.image_topic or settings.image_topic), wanted.image_size)
        if contents.kind == "GoPro video" and gopro:
            contents.findings += check_profile(found.stated, gopro)
        if found.stated.camera is not None or footage is not None:
            is_stabilised = contents.kind == "GoPro video" and gopro and gopro["stabilisation"]
            is_own_imu = contents.kind == "GoPro video" and not (imu_files or inventory.imu_files)
            if is_own_imu and found.imu is not None and not is_stabilised:
                found.stated = with_nominal_rig(found.stated, found.imu, str(path), contents.findings)
            found.calibration = given = assemble(found.stated, wanted.image_size, contents.findings, settings)
            if gopro and (is_stabilised or (is_own_imu and gopro["gimbal"])):
                camera = given.camera if given.has_lens else starting_lens(gopro, given.camera)
                found.calibration = replace(given, camera=camera, is_stabilised=True)
    if mask := settings.mask or inventory.mask:
        with contents.attempt():
            found.mask = load_mask(mask, found.calibration.camera if found.calibration else None)
    if found.imu is not None:
        contents.findings += check_scale(found.imu, found.stated.accel_scale or 1.0, contents.signals[-1].origin)
        span_ns = int(found.imu.t_ns[0]), int(found.imu.t_ns[-1])
        with contents.attempt():
            found.wheels = read_wheels(str(wheels), found.stated.T_base_imu, contents, span_ns) if wheels else None
        if found.calibration is not None and found.calibration.T_base_imu is None:
            T_base_imu = found.wheels.T_base_imu if found.wheels else contents.mounting(BASE_FRAME)
            found.calibration = replace(found.calibration, T_base_imu=T_base_imu)
        with contents.attempt():
            found.fixes = read_fixes(str(gnss), contents, span_ns) if gnss else None
        # Wheels measure the body, so they cannot go with an IMU that is turned along with the picture.
        found.picture_log = None if wheels else contents.picture_log(found.imu)
    contents.findings += [] if wheels else unused_wheels(path, contents)
    contents.findings += [] if gnss else unused_fixes(path, contents)
    return found


def _without_jumps(footage: Footage, findings: list[Finding]) -> Footage:
    stamps_ns = without_jumps(footage.stamps_ns, footage.origin, findings)

    def read(rows: Array) -> Iterator[Frame | None]:
        for frame, stamp_ns in zip(footage.read(rows), stamps_ns[rows].tolist(), strict=True):
            yield frame and replace(frame, stamp_ns=stamp_ns)

    return footage if stamps_ns is footage.stamps_ns else replace(footage, stamps_ns=stamps_ns, read=read)


def _frame_order(footage: Footage, findings: list[Finding]) -> Array:
    order = time_order(footage.stamps_ns, None, footage.origin, "images", findings)
    rate = rate_hz(footage.stamps_ns[order])
    if len(order) < 2:
        raise InputError(f"{footage.origin} holds only one image. Give a recording of some seconds.")
    if rate > MAX_FRAME_RATE_HZ:
        raise InputError(
            f"{footage.origin}: the stamps give {rate:.0f} images a second, and the limit is {MAX_FRAME_RATE_HZ:.0f}. "
            "They may be in us or ms; write them in ns."
        )
    if next(filter(None, footage.read(order[:_FIRST_IMAGES])), None) is None:
        raise InputError(f"{footage.origin}: its first images cannot be decoded. Copy it again.")
    return order


def _stated(named: Sequence[Path], nearby: Sequence[Path], wanted: Wanted) -> Part:
    """Merge the named files. The folder's files stand in only for what is not named: camera, IMU noise or base."""
    parts = noise_files_last(read_part(path, wanted) for path in named)
    if all(part.camera is None for part in parts):
        return merge([*_found_nearby(nearby, wanted), *parts])
    if all(part.noise is None for part in parts):
        parts = [*_noise_nearby(nearby), *parts]
    if all(part.T_base_imu is None for part in parts):
        parts = [*_base_nearby(nearby), *parts]
    return merge(parts)


def _found_nearby(files: Sequence[Path], wanted: Wanted) -> list[Part]:
    parts = []
    for file in sorted(files, key=lambda file: (file.name.startswith("camchain"), "imucam" in file.name)):
        try:
            part = (read_part if file.name in _EXPECTED_NAMES else try_read_part)(file, wanted)
        except InputError:
            if _CALIBRATION_NAME.search(file.name):
                raise
            continue  # somebody else's YAML or JSON
        parts += [part] if part else []
    lenses = {part.camera: Path(part.origin).name for part in parts if part.camera is not None}
    if len(lenses) > 1 and "camchain.yaml" not in lenses.values():
        raise InputError(
            f"{files[-1].parent} holds several lenses: {', '.join(lenses.values())}. Name one with --calib."
        )
    return noise_files_last(parts)


def _noise_nearby(files: Sequence[Path]) -> list[Part]:
    """Read only the IMU's files, so that a broken camchain.yaml does no harm once another is named."""
    imu_files = [file for file in files if file.parent.name == "imu0" or re.search(r"imu(?!cam)", file.name.lower())]
    return [part for file in imu_files if (part := try_read_part(file, Wanted())) and part.is_noise_file]


def _base_nearby(files: Sequence[Path]) -> list[Part]:
    parts = (try_read_part(file, Wanted()) for file in files if file.stem == "base")
    return [Part(part.origin, T_base_imu=part.T_base_imu) for part in parts if part]
