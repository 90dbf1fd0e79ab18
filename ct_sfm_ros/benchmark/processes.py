"""What a piece of work costs in a process of its own."""

import multiprocessing
import os
import resource
import shlex
import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from ct_sfm_ros.errors import InputError

Argument = TypeVar("Argument")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Finished:
    output: str  # standard output and standard error
    cpu_s: float  # of all its threads, and of the children that it waited for
    wall_s: float


def run_command(command: Sequence[str | Path], variables: Mapping[str, str] | None = None) -> Finished:
    """Run a command to its end. If it fails, raise InputError with its last line."""
    words, environment = [*map(str, command)], {**os.environ, **(variables or {})}
    cpu_before_s, start_s = _children_cpu_s(), time.monotonic()
    try:
        done = subprocess.run(
            words, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
    except OSError as error:
        raise InputError(f"Cannot start {words[0]}: {error.strerror}. Check the command.") from error
    output = done.stdout.decode(errors="replace")
    if done.returncode:
        last_line = output.strip().rpartition("\n")[2]
        raise InputError(f"`{shlex.join(words)}` exited with status {done.returncode}. {last_line}".strip())
    return Finished(output, _children_cpu_s() - cpu_before_s, time.monotonic() - start_s)


def in_own_process(function: Callable[[Argument], Result], argument: Argument) -> Result:
    """Call a function in a fresh interpreter, whose memory owes nothing to earlier work."""
    quiet_on_ctrl_c = (signal.SIGINT, signal.SIG_DFL)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), signal.signal, quiet_on_ctrl_c) as pool:
        return pool.submit(function, argument).result()


def memory_mb(*, peak: bool = False) -> float:
    """Return this process's resident size, on Linux. `ru_maxrss` would not do: it starts from the parent's."""
    try:
        status = Path("/proc/self/status").read_text()
    except OSError:
        return float("nan")
    return int(status.partition("VmHWM:" if peak else "VmRSS:")[2].split()[0]) / 1024


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
