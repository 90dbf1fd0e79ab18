from functools import partial

import pytest

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.experiments.journal import Journal


def job(key):
    return partial(dict, {key: {"value": key * 2}})


def ignore(done):
    pass


def test_results_from_worker_processes_all_arrive_and_are_kept(tmp_path):
    counts = []
    Journal(tmp_path / "solves.jsonl").complete([job(key) for key in "abcdef"], counts.append)
    assert counts == [1, 2, 3, 4, 5, 6]
    assert Journal(tmp_path / "solves.jsonl").records == {key: {"value": key * 2} for key in "abcdef"}


def test_an_interruption_keeps_what_had_finished(tmp_path):
    def interrupt(done):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Journal(tmp_path / "solves.jsonl").complete([job("a"), job("b")], interrupt)
    assert list(Journal(tmp_path / "solves.jsonl").records) == ["a"]


def test_a_line_that_was_cut_short_spoils_no_other(tmp_path):
    path = tmp_path / "solves.jsonl"
    Journal(path).complete([job("a"), job("b")], ignore)
    path.write_bytes(path.read_bytes()[:-5])
    Journal(path).complete([job("c")], ignore)
    assert list(Journal(path).records) == ["a", "c"]


def test_a_journal_of_a_newer_release_is_refused(tmp_path):
    (tmp_path / "solves.jsonl").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="newer release"):
        Journal(tmp_path / "solves.jsonl")
