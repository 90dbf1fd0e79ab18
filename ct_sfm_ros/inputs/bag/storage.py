"""The files of a bag as one stream of messages.

Each file is opened by itself. Through metadata.yaml, rosbags yields nothing when that file and the storage
disagree about a topic's QoS, and a recorder that lost power never wrote it.
"""

import re
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.opening import first_bytes
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.bag import salvage
from ct_sfm_ros.inputs.bag.topics import COMPRESSED_VIDEO, FFMPEG_PACKET, IMAGE
from ct_sfm_ros.inputs.calibration.document import load_document
from ct_sfm_ros.inputs.find import natural_order

TF_TYPE = "tf2_msgs/msg/TFMessage"
_DEFINITIONS = {
    TF_TYPE: "geometry_msgs/TransformStamped[] transforms",
    FFMPEG_PACKET: "std_msgs/Header header, int32 width, int32 height, string encoding, uint64 pts, uint8 flags, "
    "bool is_bigendian, uint8[] data",
    COMPRESSED_VIDEO: "builtin_interfaces/Time timestamp, string frame_id, uint8[] data, string format",
}
_SCANNERS = {
    salvage.ROS1_MAGIC: salvage.scan_ros1,
    salvage.MCAP_MAGIC: salvage.scan_mcap,
    salvage.SQLITE_MAGIC: salvage.scan_sqlite,
}
_SUFFIXES = {salvage.MCAP_MAGIC: ".mcap", salvage.SQLITE_MAGIC: ".db3"}


@cache
def typestore(is_ros1: bool) -> Typestore:
    """Return the standard messages. Those read here are the same in every release of ROS 1, and of ROS 2."""
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    for name in _DEFINITIONS.keys() - store.types.keys():
        store.register(get_types_from_msg(_DEFINITIONS[name].replace(", ", "\n"), name))
    return store


class Bag:
    """A bag of one or more files. `topics` counts the messages of each (topic, type)."""

    def __init__(self, files: Sequence[Path], findings: list[Finding]) -> None:
        self.topics: Counter[tuple[str, str]] = Counter()
        self._findings = findings
        self._files: list[tuple[Path, Callable[[Path], Iterator[salvage.Message]] | None]] = []
        formats = set()
        for path in sorted(files, key=natural_order):
            if len(files) > 1 and path.stat().st_size == 0:
                findings.append(Finding("cut_short", f"{path} is empty, as after a power loss, and was skipped."))
            else:
                formats.add(self._add(path))
        if len(formats) != 1:
            found = "bags of several formats" if formats else "only empty bag files"
            raise InputError(f"{files[0].parent} holds {found}. Give the path of one recording.")
        self.is_ros1 = formats == {salvage.ROS1_MAGIC}

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, bytes]]:
        """Yield the topic and the bytes of each message, in the same order whichever topics are asked for."""
        for path, scan in self._files:
            stream = self._indexed(path, topics) if scan is None else scan(path)
            yield from ((topic, data) for topic, _, data in stream if topic in topics)

    def decode(self, data: bytes, type_name: str) -> Any:
        """Return a message, or None if it is damaged."""
        with suppress(Exception):  # rosbags lets through whatever its generated decoders raise
            if self.is_ros1:
                return typestore(True).deserialize_ros1(data, type_name)
            if data[:4] == salvage.ZSTD_MAGIC:  # plain CDR starts with a zero
                data = salvage.decompress(b"zstd", bytes(data))
            return typestore(False).deserialize_cdr(data, type_name)
        if self.is_ros1 and type_name == IMAGE:
            with suppress(Exception):  # librealsense ends its images with one more float, under the standard's name
                return typestore(True).deserialize_ros1(data[:-4], type_name)
        return None

    def _add(self, given: Path) -> bytes:
        path = self._unpacked(given) if first_bytes(given, 4) == salvage.ZSTD_MAGIC else given
        head = first_bytes(path, 16) if path.stat().st_size else b""
        magic = next((magic for magic in _SCANNERS if head.startswith(magic)), None)
        if magic is None:
            raise InputError(f"{given} is not a ROS 1 (2.0), MCAP or SQLite bag: it starts with {head!r}. Give a bag.")
        if magic == salvage.MCAP_MAGIC and b"\4\0\0\0ros1" in first_bytes(path, 32):
            raise InputError(f"{given} is an MCAP file of ROS 1 messages. Give the .bag that it was made from.")
        if not salvage.has_journal(path):
            indexed = self._plainly_named(path, _SUFFIXES.get(magic, path.suffix))
            with suppress(Exception), _reader(indexed) as reader:  # a damaged index fails in many ways
                counts = [((link.topic, link.msgtype), link.msgcount) for link in reader.connections]
                for key, count in counts:
                    self.topics[key] += count
                self._files.append((indexed, None))
                return magic
        found = Counter((topic, type_name) for topic, type_name, _ in _SCANNERS[magic](path))
        self.topics.update(found)
        self._files.append((path, _SCANNERS[magic]))
        evidence = f"{given} has no usable index: it was cut short, as by a power loss."
        self._findings.append(Finding("cut_short", f"{evidence} {found.total()} messages were read."))
        return magic

    def _indexed(self, path: Path, topics: Collection[str]) -> Iterator[salvage.Message]:
        try:
            with _reader(path) as reader:
                links = [link for link in reader.connections if link.topic in topics]
                for link, _, data in reader.messages(links) if links else ():
                    yield link.topic, link.msgtype, data
        except Exception as error:
            raise InputError(
                f"{path.resolve()} is damaged in the middle ({error or type(error).__name__}). Copy it again, "
                "or repair it with `mcap recover`, `rosbag reindex` or sqlite3's `.recover`."
            ) from None

    def _unpacked(self, path: Path) -> Path:
        target = self._scratch(path.stem)
        try:
            salvage.unpack_file(path, target)
        except OSError as error:
            raise InputError(
                f"{path} cannot be unpacked: {error.strerror}. Set TMPDIR to a folder with room."
            ) from None
        return target

    def _plainly_named(self, path: Path, suffix: str) -> Path:
        """rosbags chooses its reader by the suffix, and puts the path into a URI unquoted."""
        if path.suffix == suffix and not re.search(r"[?#%]", str(path)):
            return path
        link = self._scratch(f"bag{suffix}")
        link.symlink_to(path.absolute())
        return link

    def _scratch(self, name: str) -> Path:
        folder = tempfile.mkdtemp(prefix="ct-sfm-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder, name)


def warn_of_missing_files(folder: Path, findings: list[Finding]) -> None:
    with suppress(InputError):
        listed = load_document(folder / "metadata.yaml").section("rosbag2_bagfile_information").values
        for name in (Path(name).name for name in listed.get("relative_file_paths", ()) if isinstance(name, str)):
            if len(name) > 4 and name not in {path.name for path in folder.iterdir()}:
                evidence = f"{folder / name} is listed in metadata.yaml but missing, so the bag has a gap."
                findings.append(Finding("missing_file", evidence))


def _reader(path: Path) -> Any:
    return rosbag1.Reader(path) if first_bytes(path, 16).startswith(salvage.ROS1_MAGIC) else rosbag2.Reader(path)
