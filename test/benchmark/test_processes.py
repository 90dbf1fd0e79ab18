import sys
from pathlib import Path

import numpy as np
import pytest

from ct_sfm_ros.benchmark.processes import memory_mb
from ct_sfm_ros.benchmark.speed import run_peer
from ct_sfm_ros.errors import InputError


def python(code):
    return [sys.executable, "-c", code]


@pytest.mark.parametrize("line", ['{"cpu_ms_per_frame": 20.5}', "cpu_ms_per_frame=2.05e1", "cpu_ms_per_frame 20.5"])
def test_the_peer_gets_a_recording_and_a_file_and_its_figure_is_read(tmp_path, line):
    code = f"import sys; assert sys.argv[1] == {str(tmp_path)!r}; open(sys.argv[2], 'w'); print('Hello\\n', {line!r})"
    assert run_peer(python(code), tmp_path)[0] == 20.5


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (python("print('done')"), "printed no time"),
        (python("print('cpu_ms_per_frame: 0')"), "printed no time"),
        (python("raise SystemExit('No licence')"), "status 1. No licence"),
        (["./no-such-peer"], "Cannot start ./no-such-peer"),
    ],
)
def test_a_peer_that_gives_no_figure_is_explained(tmp_path, command, message):
    with pytest.raises(InputError, match=message):
        run_peer(command, tmp_path)


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="memory is measured on Linux only")
def test_memory_follows_an_allocation_and_its_peak_outlasts_it():
    before_mb = memory_mb()
    block = np.ones(100 * 2**20, np.uint8)
    assert memory_mb() - before_mb == pytest.approx(100, abs=10)
    del block
    assert memory_mb(peak=True) > memory_mb() + 90
