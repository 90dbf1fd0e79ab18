"""Writing so that a reader finds all of the old or all of the new, wherever the writer is stopped."""

import fcntl
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ct_sfm_ros.errors import InputError

_SCRATCH = re.compile(r"\.part-\w{8}(\.\w+)?")
_CURRENT = ".current-files"  # only while several files are being exchanged


@contextmanager
def replacing(path: Path | str) -> Iterator[Path]:
    """Yield a free path with the name of `path`; what is written there becomes `path` if all goes well.

    It may be a file, or a folder if `path` is absent or an empty folder.
    """
    path = Path(os.path.realpath(path))  # write through a link, not over it
    with writing(path), scratch_in(path.parent) as scratch:
        yield scratch / path.name
        _flush(scratch / path.name)
        os.replace(scratch / path.name, path)


@contextmanager
def replacing_together(folder: Path, outdated: Sequence[str]) -> Iterator[Path]:
    """Yield an empty folder. In one step its files then enter a claimed folder, and the `outdated` ones leave."""
    with writing(folder), scratch_in(folder) as scratch:
        (new := scratch / "new").mkdir()
        yield new
        names = {*os.listdir(new), *(name for name in outdated if (folder / name).exists())}
        try:
            _switch(folder, sorted(names), new)
        finally:
            _complete_switch(folder)


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Be the only writer of a folder, and finish what a stopped one left. A new folder that stays empty goes again."""
    check_writable(folder)
    with ExitStack() as stack:
        with writing(folder):
            made = [path for path in (folder, *folder.parents) if not path.exists()]
            folder.mkdir(parents=True, exist_ok=True)
            if not _lock(folder, stack):
                raise InputError(f"Another run is writing to {folder}. Wait for it, or choose another folder.")
            stack.callback(_remove_if_empty, made)
            _tidy(folder)
        yield


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder. Its lock ends with this process, which tells the next writer that it is litter."""
    folder.mkdir(parents=True, exist_ok=True)
    _sweep(folder)
    with ExitStack() as stack:
        while True:  # another writer may sweep it away before it is locked
            (scratch := folder / f".part-{secrets.token_hex(4)}").mkdir()
            with suppress(FileNotFoundError):
                if _lock(scratch, stack) and scratch.exists():
                    break
        stack.callback(_discard, scratch)
        yield scratch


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


def _switch(folder: Path, names: Sequence[str], new: Path) -> None:
    """Lead each name through one link to its old file, and then turn that link to the new ones."""
    old, current = new.with_name("old"), folder / _CURRENT

    def lead(path: Path, target: Path) -> None:
        os.symlink(target, new.with_name("link"))
        os.replace(new.with_name("link"), path)

    try:
        old.mkdir()
        for name in names:
            if (folder / name).exists():
                os.link(os.path.realpath(folder / name), old / name)
        lead(current, old.relative_to(folder))
    except OSError:  # a memory card has no links; there, a switch that is cut short is whole only once it is completed
        for name in names:
            if not (new / name).exists():
                (folder / name).unlink()
        new.rename(current)
        return
    for name in names:
        lead(folder / name, Path(_CURRENT, name))
    lead(current, new.relative_to(folder))


def _complete_switch(folder: Path) -> None:
    """Make plain files of whichever side the switch has reached. No step changes what a reader finds."""
    if not os.path.lexists(current := folder / _CURRENT):
        return
    for file in list(current.glob("*")):
        file.replace(folder / file.name)
    for path in list(folder.iterdir()):
        if path.is_symlink() and path.readlink() == Path(_CURRENT, path.name):
            path.unlink()
    current.unlink() if current.is_symlink() else current.rmdir()


def _tidy(folder: Path) -> None:
    _complete_switch(folder)
    _sweep(folder)


def _sweep(folder: Path) -> None:
    for path in list(folder.glob(".part-*")):
        with suppress(OSError), ExitStack() as stack:
            if _SCRATCH.fullmatch(path.name) and _lock(path, stack, if_unknown=False):
                _discard(path) if path.is_dir() else path.unlink()


def _discard(scratch: Path) -> None:
    if not (scratch.parent / _CURRENT).resolve().is_relative_to(scratch.resolve()):  # or the results are still in it
        shutil.rmtree(scratch, ignore_errors=True)


def _lock(path: Path, stack: ExitStack, if_unknown: bool = True) -> bool:
    """Lock a path until the stack closes, and tell whether it was free. Some network drives cannot say."""
    stack.callback(os.close, descriptor := os.open(path, os.O_RDONLY))
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return if_unknown and not isinstance(error, BlockingIOError)
    return True


def _flush(path: Path) -> None:
    """Without this, a power cut may leave the new name with no content."""
    if path.is_file():
        with path.open("rb") as file:
            os.fsync(file)


def _remove_if_empty(folders: Sequence[Path]) -> None:
    with suppress(OSError):
        for folder in folders:
            folder.rmdir()
