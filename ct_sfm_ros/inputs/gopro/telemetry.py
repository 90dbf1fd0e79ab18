"""Gyro, accelerometer, lens and stabilisation from a GoPro's header and telemetry track."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.calibration.part import Part
from ct_sfm_ros.inputs.gopro import lens, stabilisation
from ct_sfm_ros.inputs.gopro.gpmf import Group, Payload, number, read_groups, text
from ct_sfm_ros.inputs.gopro.orientation import picture_log
from ct_sfm_ros.inputs.gopro.timing import Batch, batch_of, first_frame_s, sample_times_s
from ct_sfm_ros.inputs.imu.units import is_axis_order
from ct_sfm_ros.inputs.stored import Contents, Sensor, Signal

_STREAMS: dict[str, tuple[Sensor, str]] = {"GYRO": ("gyro", "rad/s"), "ACCL": ("accelerometer", "m/s^2")}
_TAGS = ("MINF", "SROT", *stabilisation.TAGS, *lens.TAGS)
_CHANNELS = {"GYRO": 3, "ACCL": 3, "SHUT": 1, "CORI": 4, "IORI": 4}
_SWAY_DEG, _LOGGED_SWAY_DEG, _TURN_DEG = 0.5, 0.02, 5.0


@dataclass
class _Telemetry:
    tags: Group = field(default_factory=dict)
    first_groups: dict[str, Group] = field(default_factory=dict)
    batches: dict[str, list[Batch]] = field(default_factory=lambda: defaultdict(list))
    damaged: int = 0
    has_gimbal: bool = False


def read_telemetry(
    origin: str, user_data: dict[bytes, bytes], payloads: Sequence[Payload], contents: Contents, *, use_imu: bool = True
) -> None:
    """Add what a GoPro recorded to `contents`. `user_data` holds the boxes of the MP4's header."""
    try:
        telemetry = _collect(user_data.get(b"GPMF", b""), payloads)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    tags, gyro = telemetry.tags, telemetry.first_groups.get("GYRO", {})
    hero5_settings = user_data.get(b"SETT", b"") if user_data.get(b"FIRM", b"").startswith(b"HD5") else b""
    orientations = [np.empty((0, 4)), *(batch.values for batch in telemetry.batches.get("IORI", []))]
    turn_deg, sway_deg = stabilisation.image_turn_deg(np.concatenate(orientations))
    flag = stabilisation.flagged(tags, hero5_settings) or ("IORI" if sway_deg > _SWAY_DEG else None)
    contents.details["gopro"] = {
        "model": text(tags, "MINF") or text(gyro, "DVNM") or None,
        "payloads": len(payloads) if telemetry.batches else 0,
        "axis_order": text(gyro, "ORIN") or None,
        "stabilisation": flag,
        "gimbal": telemetry.has_gimbal,
        "readout_ms": number(tags, "SROT"),  # the sensor's, which a camera that reports it has undone in the video
        "field_of_view": lens.field_of_view(tags, hero5_settings),
        "diagonal_deg": number(tags, "ZFOV"),
        "zoom": lens.zoom(tags),
        "image_turn_deg": turn_deg,
    }
    if not flag and turn_deg > _TURN_DEG:
        evidence = f"{origin}: the camera turned its image by {turn_deg:.0f} degrees, so its rows are out of order."
        contents.warn("image_turned", evidence, "Lock the camera's orientation to up.")
    try:
        size = contents.footage.size if contents.footage else None
        contents.parts.append(Part(origin, lens.stored_lens(origin, tags, size)))
    except InputError as error:
        contents.lens_problem = str(error)
    origin_s = first_frame_s(telemetry.batches.get("SHUT", []))
    if origin_s is None:
        origin_s = first_frame_s(telemetry.batches.get("GYRO", []))
    if use_imu:
        contents.telemetry = payloads, origin_s
        _add_signals(origin, telemetry, origin_s, contents)
    cori, iori = (telemetry.batches.get(key) for key in ("CORI", "IORI"))
    # An extracted track may be the log of another camera's video.
    if use_imu and contents.kind == "GoPro video" and flag and cori and iori and sway_deg > _LOGGED_SWAY_DEG:
        contents.picture_log = lambda imu: picture_log(cori, iori, origin_s, imu, contents.findings)


def _collect(header: bytes, payloads: Sequence[Payload]) -> _Telemetry:
    telemetry = _Telemetry()
    with suppress(ValueError):  # some cameras leave stale bytes behind the header's first device
        for group in read_groups(header):
            telemetry.tags = {key: group[key] for key in _TAGS if key in group} | telemetry.tags
    for index, payload in enumerate(payloads):
        try:
            groups = list(read_groups(payload.data))
        except ValueError:
            telemetry.damaged += 1
            continue
        for group in groups:
            telemetry.has_gimbal |= "Karma" in text(group, "DVNM")
            telemetry.tags = {key: group[key] for key in _TAGS if key in group} | telemetry.tags
            for key in _CHANNELS:
                batch = _batch(group, key, payload, index) if key in group else None
                # A drone or a Bluetooth sensor can add streams of the same name.
                if batch and _device(telemetry.first_groups.setdefault(key, group)) == _device(group):
                    _append(telemetry.batches[key], batch)
    return telemetry


def _append(batches: list[Batch], batch: Batch) -> None:
    if batches and batches[-1].start_s >= batch.start_s:  # a stream that comes twice in one payload
        values = np.concatenate((batches[-1].values, batch.values))
        batches[-1] = replace(batches[-1], values=values, total=batch.total)
    else:
        batches.append(batch)


def _device(group: Group) -> bytes:
    return bytes(group["DVID"].body) if "DVID" in group else b""


def _batch(group: Group, key: str, payload: Payload, index: int) -> Batch | None:
    values, channels = group[key].numbers(), _CHANNELS[key]
    scale = group["SCAL"].numbers().ravel() if "SCAL" in group else np.ones(1)
    if values.shape[1] != channels or len(scale) not in (1, channels) or not (abs(scale) > 1e-9).all():
        return None
    if not (abs(values) < 1e12).all():
        return None
    return batch_of(values / scale, group, payload, index)


def _add_signals(origin: str, telemetry: _Telemetry, origin_s: float | None, contents: Contents) -> None:
    if telemetry.damaged:
        contents.warn("damaged", f"{origin}: {telemetry.damaged} damaged telemetry payloads were skipped.")
    for key, (sensor, unit) in _STREAMS.items():
        if batches := telemetry.batches.get(key):
            t_s = sample_times_s(batches, origin_s)
            if not (abs(t_s) < 1e9).all():
                raise InputError(f"{origin}: the stamps of the {sensor} are damaged. Use the camera's original file.")
            xyz: Array = np.concatenate([batch.values for batch in batches])
            t_ns = np.round(t_s * 1e9).astype(np.int64)
            contents.signals.append(Signal(origin, sensor, t_ns, xyz, unit, key, *_axes(telemetry.first_groups[key])))


def _axes(group: Group) -> tuple[str, str]:
    """Return the stored order: the stream's own tag, or what GoPro documents for a model, and that model."""
    if is_axis_order(text(group, "ORIN")):
        return text(group, "ORIN"), ""
    name = text(group, "DVNM").lower()
    return ("yXZ", "Fusion") if "fusion" in name else ("YxZ", "HERO6") if "hero6" in name else ("ZXY", "HERO5")
