"""Gyro, accelerometer, readout and stabilisation from a GoPro's header and telemetry track."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.limits import MAX_READOUT_S
from ct_sfm_ros.inputs.calibration.part import Part
from ct_sfm_ros.inputs.gopro.gpmf import Group, Payload, number, read_groups, text
from ct_sfm_ros.inputs.gopro.timing import Batch, first_frame_s, sample_times_s
from ct_sfm_ros.inputs.imu.units import is_axis_order
from ct_sfm_ros.inputs.stored import Contents, Sensor, Signal

_STREAMS: dict[str, tuple[Sensor, str]] = {"GYRO": ("gyro", "rad/s"), "ACCL": ("accelerometer", "m/s^2")}
_TAGS = ("MINF", "EISE", "EISA", "SROT")
_USUAL_PAYLOAD_S = 1.001
_HERO5_STABILISED = b"\x10"  # byte 5 of SETT


@dataclass
class _Telemetry:
    tags: Group = field(default_factory=dict)
    first_groups: dict[str, Group] = field(default_factory=dict)
    batches: dict[str, list[Batch]] = field(default_factory=lambda: defaultdict(list))
    damaged: int = 0


def read_telemetry(
    origin: str, user_data: dict[bytes, bytes], payloads: Sequence[Payload], contents: Contents, *, use_imu: bool = True
) -> None:
    """Add what a GoPro recorded to `contents`. `user_data` holds the boxes of the MP4's header."""
    try:
        telemetry = _collect(user_data.get(b"GPMF", b""), payloads)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    gyro = telemetry.first_groups.get("GYRO", {})
    readout_ms = number(telemetry.tags, "SROT")
    stabilisation = _stabilisation(telemetry.tags, user_data)
    contents.details["gopro"] = {
        "model": text(telemetry.tags, "MINF") or text(gyro, "DVNM") or None,
        "payloads": len(payloads) if telemetry.batches else 0,
        "axis_order": text(gyro, "ORIN") or None,
        "stabilisation": stabilisation,
        "readout_ms": readout_ms,
    }
    if stabilisation:
        contents.problems.append(
            f"{origin} was stabilised in the camera ({stabilisation}), which warps each image, so it no longer follows "
            "the lens or the gyro. Record with stabilisation (HyperSmooth, EIS) off."
        )
    if readout_ms and abs(readout_ms) <= 1e3 * MAX_READOUT_S:
        contents.parts.append(Part(origin, readout_s=readout_ms / 1e3))
    if use_imu:
        _add_signals(origin, telemetry, contents)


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
            telemetry.tags = {key: group[key] for key in _TAGS if key in group} | telemetry.tags
            for key in ("GYRO", "ACCL", "SHUT"):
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
    values, channels = group[key].numbers(), 3 if key in _STREAMS else 1
    scale = group["SCAL"].numbers().ravel() if "SCAL" in group else np.ones(1)
    if values.shape[1] != channels or len(scale) not in (1, channels) or not (abs(scale) > 1e-9).all():
        return None
    if not (abs(values) < 1e12).all():
        return None
    stamp_us, tick_ms = number(group, "STMP"), number(group, "TICK")
    stamp_s = stamp_us / 1e6 if stamp_us is not None else None if tick_ms is None else tick_ms / 1e3
    start_s, duration_s = payload.start_s, payload.duration_s or _USUAL_PAYLOAD_S
    if start_s is None:  # an extracted track has lost the video's clock
        start_s = index * _USUAL_PAYLOAD_S
    return Batch(values / scale, number(group, "TSMP"), stamp_s, stamp_us is not None, start_s, duration_s)


def _stabilisation(tags: Group, user_data: dict[bytes, bytes]) -> str | None:
    enabled, applied = text(tags, "EISE"), text(tags, "EISA")
    if applied not in ("", "N", "N/A", "Y"):
        return applied
    is_hero5 = user_data.get(b"FIRM", b"").startswith(b"HD5")
    hero5_flag = is_hero5 and user_data.get(b"SETT", b"")[5:6] == _HERO5_STABILISED
    return "EIS" if applied == "Y" or (enabled == "Y" and applied != "N") or hero5_flag else None


def _add_signals(origin: str, telemetry: _Telemetry, contents: Contents) -> None:
    if telemetry.damaged:
        contents.warn("damaged", f"{origin}: {telemetry.damaged} damaged telemetry payloads were skipped.")
    origin_s = first_frame_s(telemetry.batches.get("SHUT", []))
    if origin_s is None:
        origin_s = first_frame_s(telemetry.batches.get("GYRO", []))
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
