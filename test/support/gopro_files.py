"""GPMF payloads, and MP4 files that carry them."""

import struct

import numpy as np
from support.recordings import write_video

GYRO_SCALE, ACCEL_SCALE = 3755, 418


def record(key, kind, sample_bytes, body):
    head = struct.pack(">4scBH", key.encode(), kind.encode(), sample_bytes, len(body) // sample_bytes)
    return head + body + bytes(-len(body) % 4)


def nested(key, *records):
    return record(key, "\0", 4, b"".join(records))


def words(key, text):
    return record(key, "c", 1, text.encode())


def floats(key, *values):
    return record(key, "f", 4, np.array(values, ">f4").tobytes())


def device(*streams, name="Camera", identity=1):
    return nested("DEVC", record("DVID", "L", 4, struct.pack(">I", identity)), words("DVNM", name), *streams)


def stream(key, xyz, scale, stored="ZXY", tagged=True, total=None, stamp_us=None):
    channels = np.column_stack([xyz[:, "XYZ".index(axis.upper())] * (1 if axis.isupper() else -1) for axis in stored])
    return nested(
        "STRM",
        b"" if stamp_us is None else record("STMP", "J", 8, struct.pack(">Q", stamp_us)),
        b"" if total is None else record("TSMP", "L", 4, struct.pack(">I", total)),
        words("ORIN", stored) if tagged else b"",
        record("SCAL", "s", 2, struct.pack(">h", scale)),
        record(key, "s", 6, np.round(channels * scale).astype(">i2").tobytes()),
    )


def payloads(imu, name="Camera", clock_us=None, early_ns=(), **axes):
    """Cut samples into seconds, some early. With `clock_us`, the clock at video time 0, they carry STMP."""
    result = []
    for second in range(int(imu.t_ns[-1] // 10**9) + 1):
        start_ns, end_ns = (each * 10**9 - dict(early_ns).get(each, 0) for each in (second, second + 1))
        part = imu.between(start_ns, end_ns)
        stamp_us = None if clock_us is None else clock_us + int(part.t_ns[0]) // 1000
        timing = {"total": int(imu.t_ns.searchsorted(end_ns)), "stamp_us": stamp_us}
        streams = [
            stream("ACCL", part.accel_m_s2, ACCEL_SCALE, **axes, **timing),
            stream("GYRO", part.gyro_rad_s, GYRO_SCALE, **axes, **timing),
        ]
        if clock_us is not None:
            stamp = record("STMP", "J", 8, struct.pack(">Q", clock_us + second * 10**6))
            streams.append(nested("STRM", stamp, record("SHUT", "f", 4, np.full(20, 0.002, ">f4").tobytes())))
        result.append(device(*streams, name=name))
    return result


def box(kind, *parts):
    body = b"".join(parts)
    return struct.pack(">I4s", 8 + len(body), kind.encode()) + body


def write_gopro(path, telemetry, user_boxes=b"", **video):
    """Write a video, and add a track with one payload a second and boxes of user data."""
    data = write_video(path, **video).read_bytes()
    at = data.rindex(b"moov") - 4
    head, moov = data[:at], data[at + 8 :]
    track = _track(telemetry, len(head) + 8) if telemetry else b""
    path.write_bytes(head + box("mdat", *telemetry) + box("moov", moov, track, box("udta", user_boxes)))
    return path


def _track(telemetry, offset):
    def numbers(*values):
        return struct.pack(f">{len(values)}I", *values)

    count = len(telemetry)
    table = box(
        "stbl",
        box("stsd", numbers(0, 1), box("gpmd", numbers(0, 1, 0))),
        box("stts", numbers(0, 1, count, 1000)),
        box("stsc", numbers(0, 1, 1, count, 1)),
        box("stsz", numbers(0, 0, count, *map(len, telemetry))),
        box("stco", numbers(0, 1, offset)),
    )
    handler = box("hdlr", numbers(0), b"mhlrmeta", bytes(12), b"\x09GoPro MET")
    media = box("mdia", box("mdhd", numbers(0, 0, 0, 1000, 1000 * count, 0)), handler, box("minf", table))
    return box("trak", box("tkhd", numbers(3, 0, 0, 2, 0, 1000 * count), bytes(60)), media)


POLY, ZMPL = (0.0, 1.82295, 0.08879, -3.01569, 3.99184, -2.52042, 0.80588), 0.66074  # of a HERO13 in Linear
HERO13_LENS = (
    words("VFOV", "L"),
    floats("POLY", *POLY),
    floats("ZMPL", ZMPL),
    floats("MAPX", 1.0),
    floats("VRES", 3840, 2160),
)
