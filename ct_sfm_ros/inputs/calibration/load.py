"""Calibration files of any supported format, combined into one calibration."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.calibration import camera_info
from ct_sfm_ros.inputs.calibration.assemble import assemble, no_lens
from ct_sfm_ros.inputs.calibration.files import first_share, further_share, outline
from ct_sfm_ros.inputs.calibration.formats import read_part
from ct_sfm_ros.inputs.calibration.further import further_calibration
from ct_sfm_ros.inputs.calibration.part import Wanted, merge, noise_files_last
from ct_sfm_ros.inputs.topic_names import is_rectified
from ct_sfm_ros.sensors import Calibration
from ct_sfm_ros.settings.inputs import InputSettings

_DEFAULTS = InputSettings()


def load_calibration(
    paths: str | Path | Iterable[str | Path],
    image_size: tuple[int, int] | None = None,
    findings: list[Finding] | None = None,
    settings: InputSettings = _DEFAULTS,
    *,
    all_cameras: bool = False,
) -> Calibration:
    """Read and combine calibration files; a later file overrides an earlier one.

    With `image_size` (width, height), the lens is checked against it and rescaled, which is told in `findings`.
    """
    wanted = Wanted(settings.camera, settings.image_topic, image_size, is_rectified=is_rectified(settings.image_topic))
    parts = [read_part(Path(path), wanted) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    parts, findings = noise_files_last(parts), [] if findings is None else findings
    count = len(outline(parts).cameras or [0]) if all_cameras and not settings.camera else 1
    first = merge(first_share(parts, count))
    if first.camera is None:
        raise no_lens(first.origin or "The calibration")
    rig = assemble(camera_info.as_delivered(first, wanted.is_rectified, image_size), image_size, findings, settings)
    more = []
    for number in range(1, count):
        own_wanted = Wanted(f"cam{number}", is_rectified=wanted.is_rectified, is_further=True)
        own = merge(further_share(parts, count, number, own_wanted))
        if own.camera is None:
            own_wanted = replace(own_wanted, image_size=own.image_size or (rig.camera.width, rig.camera.height))
        more.append(further_calibration((own, own_wanted), (first, wanted), rig, settings, findings))
    return replace(rig, more_cameras=tuple(more))
