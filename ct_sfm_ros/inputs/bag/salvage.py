"""Reading a bag from its start, for files whose index was never written or was cut off.

Each reader yields (topic, type, message) and stops quietly at the first record that is not whole.
"""

import bz2
import io
import shutil
import sqlite3
import struct
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, BinaryIO

import lz4.frame

from ct_sfm_ros.files.limits import MAX_BAG_CHUNK_BYTES

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

Message = tuple[str, str, bytes]

ROS1_MAGIC, MCAP_MAGIC, SQLITE_MAGIC, ZSTD_MAGIC = (
    b"#ROSBAG V2.0\n",
    b"\x89MCAP0\r\n",
    b"SQLite format 3\0",
    b"(\xb5/\xfd",
)
_DECOMPRESSORS: dict[bytes, Callable[[], Any]] = {
    b"bz2": bz2.BZ2Decompressor,
    b"lz4": lz4.frame.LZ4FrameDecompressor,
    b"zstd": zstd.ZstdDecompressor,
}
_DAMAGE = (EOFError, KeyError, ValueError, OSError, RuntimeError, struct.error, zstd.ZstdError, sqlite3.Error)
_MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK = 3, 4, 5, 6
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\x02", b"\x05", b"\x07"


def decompress(method: bytes, data: bytes) -> bytes:
    """Return as much as can be decompressed, even of a cut chunk, up to the limit."""
    if method in (b"", b"none"):
        return data
    decompressor, pieces, size = _DECOMPRESSORS[method](), [], 0
    while not decompressor.eof and size < MAX_BAG_CHUNK_BYTES:
        pieces.append(decompressor.decompress(data, max_length=1 << 22))
        data, size = b"", size + len(pieces[-1])
        if not pieces[-1]:
            break
    return b"".join(pieces)


def unpack_file(path: Path, target: Path) -> None:
    """Decompress a .zstd file. Of a cut one, what is whole is kept."""
    with zstd.open(path) as source, target.open("wb") as file, suppress(EOFError, zstd.ZstdError):
        while block := source.read1(1 << 20):
            file.write(block)


def scan_mcap(path: Path) -> Iterator[Message]:
    types: dict[bytes, str] = {}
    channels: dict[bytes, tuple[str, str]] = {}
    with path.open("rb") as file, suppress(*_DAMAGE):
        file.seek(len(MCAP_MAGIC))
        for opcode, body in _mcap_records(file, in_chunk=False):
            if opcode == _MCAP_SCHEMA:
                types[body[:2]] = _sized(io.BytesIO(body[2:])).decode()
            elif opcode == _MCAP_CHANNEL:
                channels[body[:2]] = _sized(io.BytesIO(body[4:])).decode(), types.get(body[2:4], "")
            elif opcode == _MCAP_MESSAGE:
                yield *channels[body[:2]], body[22:]


def scan_ros1(path: Path) -> Iterator[Message]:
    connections: dict[bytes, tuple[str, str]] = {}
    with path.open("rb") as file, suppress(*_DAMAGE):
        file.seek(len(ROS1_MAGIC))
        for header, body in _ros1_records(file, in_chunk=False):
            if header[b"op"] == _ROS1_CONNECTION:
                type_name = _ros1_fields(body)[b"type"].decode().replace("/", "/msg/")
                connections[header[b"conn"]] = header[b"topic"].decode(), type_name
            elif header[b"op"] == _ROS1_MESSAGE:
                yield *connections[header[b"conn"]], body


def scan_sqlite(path: Path) -> Iterator[Message]:
    with tempfile.TemporaryDirectory() as folder, suppress(*_DAMAGE):
        address = f"{path.resolve().as_uri()}?immutable=1"
        if has_journal(path):  # replaying the journal writes, so it is done on a copy
            shutil.copyfile(f"{path}-wal", Path(folder, "bag-wal"))
            address = shutil.copyfile(path, Path(folder, "bag")).as_uri()
        with closing(sqlite3.connect(address, uri=True)) as database:
            database.execute("PRAGMA writable_schema = ON")  # accepts a file that is shorter than its header says
            topics = {row[0]: row[1:] for row in database.execute("SELECT id, name, type FROM topics")}
            for topic_id, data in database.execute("SELECT topic_id, data FROM messages ORDER BY id"):
                yield *topics[topic_id], data


def has_journal(path: Path) -> bool:
    """Tell whether a recorder left messages in SQLite's write-ahead log."""
    journal = Path(f"{path}-wal")
    return journal.is_file() and journal.stat().st_size > 0


def _read_up_to(file: BinaryIO, size: int) -> bytes:
    """Read without trusting `size`, which `read` would allocate."""
    at = file.tell()
    left = file.seek(0, io.SEEK_END) - at
    file.seek(at)
    return file.read(min(size, left, MAX_BAG_CHUNK_BYTES))


def _sized(file: BinaryIO) -> bytes:
    (size,) = struct.unpack("<I", file.read(4))
    data = _read_up_to(file, size)
    if len(data) < size:
        raise EOFError
    return data


def _mcap_records(file: BinaryIO, in_chunk: bool) -> Iterator[tuple[int, bytes]]:
    while head := file.read(9):
        opcode, size = struct.unpack("<BQ", head)
        body = _read_up_to(file, size)
        if opcode == _MCAP_CHUNK and not in_chunk:
            chunk = io.BytesIO(body)
            chunk.seek(28)  # two times, a size and a checksum
            method = _sized(chunk)
            yield from _mcap_records(io.BytesIO(decompress(method, body[chunk.tell() + 8 :])), in_chunk=True)
        elif len(body) < size or opcode == 0:
            raise EOFError
        else:
            yield opcode, body


def _ros1_records(file: BinaryIO, in_chunk: bool) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    while file.read(1):
        file.seek(-1, io.SEEK_CUR)
        header = _ros1_fields(_sized(file))
        if header[b"op"] != _ROS1_CHUNK or in_chunk:
            yield header, _sized(file)
        else:
            (size,) = struct.unpack("<I", file.read(4))
            body = _read_up_to(file, size or MAX_BAG_CHUNK_BYTES)  # the chunk being written still has size 0
            yield from _ros1_records(io.BytesIO(decompress(header[b"compression"], body)), in_chunk=True)


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    file, fields = io.BytesIO(data), {}
    while file.tell() < len(data):
        name, _, value = _sized(file).partition(b"=")
        fields[name] = value
    return fields
