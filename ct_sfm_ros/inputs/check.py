"""Reading and checking an input. Every check runs, so that all problems are reported together."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.calibration.assemble import assemble
from ct_sfm_ros.inputs.calibration.camera_info import as_delivered
from ct_sfm_ros.inputs.calibration.files import first_share, gather, outline
from ct_sfm_ros.inputs.calibration.part import Part, Wanted, merge
from ct_sfm_ros.inputs.calibration.profiles import choose_profile
from ct_sfm_ros.inputs.depth.read import DepthInput, read_depth
from ct_sfm_ros.inputs.find import find_files
from ct_sfm_ros.inputs.footage import frame_order, unwrapped
from ct_sfm_ros.inputs.gopro.lens import check_profile, starting_lens
from ct_sfm_ros.inputs.gopro.nominal import with_nominal_rig
from ct_sfm_ros.inputs.imu.combine import combine
from ct_sfm_ros.inputs.imu.gravity import check_scale
from ct_sfm_ros.inputs.mask import load_mask
from ct_sfm_ros.inputs.read import read_contents
from ct_sfm_ros.inputs.rig import Reel, add_further, check_further, cut_apart, wanted_for, with_cameras
from ct_sfm_ros.inputs.stored import Contents
from ct_sfm_ros.inputs.topic_names import is_rectified
from ct_sfm_ros.inputs.vehicle.fixes import read_fixes
from ct_sfm_ros.inputs.vehicle.unused import unused_fixes, unused_wheels
from ct_sfm_ros.inputs.vehicle.wheels import BASE_FRAME, read_wheels
from ct_sfm_ros.sensors import Calibration, Fixes, ImuSamples, PictureLog
from ct_sfm_ros.settings.inputs import InputSettings
from ct_sfm_ros.wheels.samples import WheelSamples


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
    depth: DepthInput | None = None
    further: list[Reel] = field(default_factory=list)  # one for each of the calibration's `more_cameras`


def check_input(
    path: Path,
    imu_files: Sequence[Path],
    calib_files: Sequence[Path],
    settings: InputSettings,
    wheels: str | Path | None = None,
    gnss: str | Path | None = None,
    cameras: Sequence[Path] = (),
) -> CheckedInput:
    """`wheels` and `gnss` each name a table or a topic, or are "auto" for the input's own."""
    inventory, found = with_cameras(find_files(path, settings.camera), cameras, settings.camera), CheckedInput()
    contents = found.contents
    named = [*inventory.main, *calib_files] if inventory.kind == "calibration" else calib_files
    hints = Part()
    with suppress(InputError):  # reported below
        hints = outline(gather(named, inventory.calibration_files, Wanted(settings.camera, settings.image_topic), None))
    read_contents(path, inventory, imu_files, settings, hints, contents)
    add_further(inventory.further, contents, settings)
    cut_apart(contents, hints, settings)
    footage, wanted = contents.footage, Wanted(settings.camera, is_rectified=is_rectified(settings.image_topic))
    if footage is not None:
        contents.footage = footage = unwrapped(footage, contents.findings)
        wanted = wanted_for(settings.camera, footage, settings)
        with contents.attempt():
            found.frame_order = frame_order(footage, contents.findings)
    if contents.signals:
        with contents.attempt():
            found.imu = combine(contents.signals, settings, contents.findings)
            # Wheels measure the body, so they cannot go with an IMU that is turned along with the picture.
            found.picture_log = None if wheels else contents.picture_log(found.imu)
    with contents.attempt():
        if (gopro := contents.details.get("gopro")) and contents.kind == "GoPro video":
            view, stabiliser = gopro["field_of_view"] or "", gopro["stabilisation"] or ""
            wanted = replace(wanted, gopro_view=view, gopro_stabiliser=stabiliser)
        named = [choose_profile(each, gopro, wanted, contents.findings) if each.is_dir() else each for each in named]
        files = gather(named, inventory.calibration_files, wanted, count := 1 + len(contents.further))
        stated = merge([*contents.parts, merge(first_share(files, count))])
        stated = replace(stated, stabiliser=None)  # each recording must show its own
        found.stated = as_delivered(stated, wanted.is_rectified, wanted.image_size)
        if contents.kind == "GoPro video" and gopro:
            contents.findings += check_profile(found.stated, gopro)
        if found.stated.camera is not None or footage is not None:
            is_stabilised = contents.kind == "GoPro video" and gopro and gopro["stabilisation"]
            is_own_imu = contents.kind == "GoPro video" and not (imu_files or inventory.imu_files)
            if is_own_imu and found.imu is not None and not found.picture_log:  # a log gives its own
                found.stated = with_nominal_rig(found.stated, found.imu, str(path), contents.findings)
            found.calibration = given = assemble(found.stated, wanted.image_size, contents.findings, settings)
            if gopro and (is_stabilised or (is_own_imu and gopro["gimbal"])):
                camera = given.camera if given.has_lens else starting_lens(gopro, given.camera)
                found.calibration = replace(given, camera=camera, is_stabilised=True)
            if footage is not None:
                first = stated, wanted
                found.further, found.calibration = check_further(contents, files, first, found.calibration, settings)
    found.depth = read_depth(path, calib_files, settings, contents)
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
    contents.findings += [] if wheels else unused_wheels(path, contents)
    contents.findings += [] if gnss else unused_fixes(path, contents)
    return found
