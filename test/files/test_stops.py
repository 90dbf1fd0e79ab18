"""A writer is stopped at each of its steps, by Ctrl-C or by a kill."""

import os
import random
import shutil
import signal
from pathlib import Path

import pytest

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.atomic import replacing
from ct_sfm_ros.outputs.folder import FILES, claimed_results, replacing_results

STEPS = ("mkdir", "rmdir", "link", "symlink", "rename", "replace", "unlink")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def write(folder, results):
    with claimed_results(folder), replacing_results(folder) as scratch:
        for name, text in results.items():
            with replacing(scratch / name) as temporary:
                temporary.write_text(text)


def seen_in(folder):
    return {path.name: path.read_text() for path in folder.glob("[!.]*") if path.exists()}


def some_results(rng, text):
    return dict.fromkeys(["trajectory.npz", *rng.sample(FILES[:-1], 3)], text)


def is_stopped(work, step, how):
    """Do the work in a child, which is stopped just before its nth change to the disk."""
    if pid := os.fork():
        return os.waitpid(pid, 0)[1] != 0
    steps = iter(range(10**6))

    def counted(call):
        def stop_or_call(*arguments, **options):
            if next(steps) == step:
                signal.raise_signal(how)
            return call(*arguments, **options)

        return stop_or_call

    try:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        for name in STEPS:
            setattr(os, name, counted(getattr(os, name)))
        work()
        os._exit(0)
    finally:
        os._exit(1)


@pytest.mark.parametrize(("seed", "how"), [(0, signal.SIGKILL), (1, signal.SIGINT)])
def test_the_folder_holds_all_of_the_old_or_all_of_the_new_and_the_next_run_tidies_up(tmp_path, seed, how):
    rng, folder, mine = random.Random(seed), tmp_path / "out", {"notes.txt": "mine"}
    old, new, sides = some_results(rng, "old"), some_results(rng, "new"), []
    for step in range(1000):
        shutil.rmtree(folder, ignore_errors=True)
        write(folder, old)
        (folder / "notes.txt").write_text("mine")
        if not is_stopped(lambda: write(folder, new), step, how):
            break
        sides.append([old | mine, new | mine].index(left := seen_in(folder)))
        is_stopped(lambda: claimed_results(folder).__enter__(), rng.randrange(8), how)  # the tidying is stopped too
        assert seen_in(folder) == left
        with claimed_results(folder):
            assert sorted(os.listdir(folder)) == sorted(left) and seen_in(folder) == left
        assert not any(path.is_symlink() for path in folder.iterdir())
    assert seen_in(folder) == new | mine
    assert sides == sorted(sides) and sides.count(0) > 10 and sides.count(1) > 5


def test_a_disk_without_links_is_written_too(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    monkeypatch.setattr(os, "symlink", refuse)
    write(tmp_path, {"trajectory.npz": "old", "dense.ply": "old"})
    write(tmp_path, {"trajectory.npz": "new", "live.tum": "new"})
    assert seen_in(tmp_path) == {"trajectory.npz": "new", "live.tum": "new"} and len(os.listdir(tmp_path)) == 2


def test_litter_goes_but_not_what_another_writer_is_working_on(tmp_path):
    (tmp_path / ".part-x1_k9zq2").mkdir()
    for name in (".part-0123abcd.mp4", ".part-of-mine"):
        (tmp_path / name).touch()
    with replacing(tmp_path / "video.mp4") as temporary:
        temporary.write_text("whole")
        write(tmp_path, {"trajectory.npz": "new"})
    assert sorted(os.listdir(tmp_path)) == [".part-of-mine", "trajectory.npz", "video.mp4"]


def test_a_busy_folder_is_refused_by_any_name_until_it_is_free(tmp_path):
    Path(tmp_path, "alias").symlink_to(tmp_path / "out")
    write(tmp_path / "out", {"trajectory.npz": "first"})
    with claimed_results(tmp_path / "out"), pytest.raises(InputError, match="Another run is writing"):
        write(tmp_path / "alias", {"trajectory.npz": "second"})
    write(tmp_path / "alias", {"trajectory.npz": "third"})
    assert seen_in(tmp_path / "out") == {"trajectory.npz": "third"}
