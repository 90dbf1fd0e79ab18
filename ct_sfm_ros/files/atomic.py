"""Writing so that a reader finds the old file or the whole new one, never a part."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ct_sfm_ros.errors import InputError


@contextmanager
def replacing(path: Path | str) -> Iterator[Path]:
    """Yield a free name beside `path`, with its suffix; what is written there becomes `path` if all goes well.

    It may be a file, or a folder if `path` is absent or an empty folder.
    """
    path = Path(os.path.realpath(path))  # write through a link, not over it
    temporary = path.with_name(f".part-{secrets.token_hex(4)}{path.suffix}")
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            os.replace(temporary, path)
    finally:
        shutil.rmtree(temporary, ignore_errors=True)
        with suppress(OSError):
            temporary.unlink()


def check_writable(folder: Path | str) -> None:
    """Raise InputError unless files can be written in `folder`, which need not exist yet. Creates nothing."""
    folder = Path(folder).absolute()
    with writing(folder):
        nearest = next(path for path in (folder, *folder.parents) if path.is_symlink() or path.exists())
        if not nearest.is_dir():
            raise InputError(f"Cannot write to {folder}: {nearest} is not a folder. Choose another place.")
        tempfile.TemporaryFile(dir=nearest).close()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full disk or a missing permission into an InputError."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot write to {path}: {reason}. Make room or choose another place.") from error
