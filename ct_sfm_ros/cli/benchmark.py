"""`ct-sfm benchmark`: accuracy and cost."""

import importlib
import json
import os
import platform
import shlex
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ct_sfm_ros import __version__
from ct_sfm_ros.cli import common
from ct_sfm_ros.errors import EstimationError, InputError

if TYPE_CHECKING:
    from ct_sfm_ros.benchmark.bench import Bench
    from ct_sfm_ros.benchmark.table import Table

_FORMAT_VERSION = 1
# The module of each; its function has the section's name.
_SECTIONS = {
    "accuracy": "accuracy",
    "readout": "accuracy",
    "revisit": "revisit",
    "loops": "loops",
    "lookalikes": "loops",
    "area": "loops",
    "vehicles": "vehicles",
    "cameras": "cameras",
    "calibration": "calibration",
    "honesty": "honesty",
    "stabilised": "stabilised",
    "surfaces": "surfaces",
    "solver": "solver",
    "speed": "speed",
    "wall": "wall",
    "startup": "startup",
    "length": "growth",
    "memory": "memory",
    "endurance": "growth",
    "consistency": "consistency",
    "nodes": "nodes",
}


@click.command("benchmark")
@click.argument("data_dir", type=common.PATH)
@click.option(
    "--only", type=click.Choice(list(_SECTIONS)), metavar="SECTION", multiple=True, help="Just this; may be repeated."
)
@click.option(
    "--peer",
    metavar="COMMAND",
    default="",
    help="Another tracker to time. It is given RECORDING OUT.tum, and prints cpu_ms_per_frame and a number.",
)
@click.option("--stereo-peer", metavar="COMMAND", default="", help="The same, for recordings with several cameras.")
@click.option("--earlier", type=common.PATH, metavar="DIR", help="Another release to time: the root of its source.")
@click.option("--json", "json_path", type=common.PATH, metavar="FILE", help="Also save the tables as JSON.")
def command(
    data_dir: Path, only: tuple[str, ...], peer: str, stereo_peer: str, earlier: Path | None, json_path: Path | None
) -> None:
    """Measure accuracy and cost on the recordings in DATA_DIR and in simulation, and print Markdown tables.

    \b
    SECTION is one of:
      accuracy     trajectory.tum and live.tum against the truth
      readout      the same with the readout held at 0
      revisit      epipolar error between views long apart; needs no truth
      loops        what the map gains and costs, and its false loops
      lookalikes   false loops in 50 rendered scenes that repeat themselves
      area         the map's size over 30 minutes, and the cost of a look-up
      vehicles     starts at speed, wheels and GNSS
      cameras      what further cameras gain and cost
      calibration  runs with no calibration, and the sigmas of calibrate
      honesty      trusted and scale_sigma under random faults
      stabilised   the same on stabilised footage, and with another run's log
      surfaces     cost, growth and photometric error of meshes and grids
      solver       error and time of an iteration on free_problems
      speed        CPU per frame, by stage and beside the peer
      wall         wall time at 1080p, and of 4K HEVC beside decoding alone
      startup      the first compile, and later starts beside an earlier release's
      length       CPU and memory of a recording ten times as long
      memory       the peak of a run of an hour, and of one in a large map
      endurance    30 simulated minutes through the live estimator
      consistency  the published covariance against the real error
      nodes        the ROS nodes' CPU, memory and delay
    """
    peer_words, stereo_words = _words("--peer", peer), _words("--stereo-peer", stereo_peer)
    if earlier is not None and not (earlier / "ct_sfm_ros/cli").is_dir():
        raise InputError(f"--earlier {earlier} holds no ct_sfm_ros/cli. Give the root of an unpacked release.")

    with common.loading_libraries():
        from ct_sfm_ros.benchmark.bench import Bench
        from ct_sfm_ros.files.atomic import check_writable

    bench, tables = Bench(data_dir, peer_words, earlier, stereo_words), []
    machine = f"ct_sfm_ros {__version__}, Python {platform.python_version()}, {_processor()}, {os.cpu_count()} cores"
    recordings = ", ".join(bench.recordings) or "none"
    if json_path is not None:
        if json_path.is_dir():
            raise InputError(f"--json {json_path} is a folder. Name a file.")
        check_writable(json_path.parent)
    common.ensure_compiled()
    click.echo(f"{machine}. Recordings: {recordings}.\n")
    start_s = time.monotonic()
    for section in (name for name in _SECTIONS if name in only or not only):
        click.echo(f"Measuring {section} ... (at {time.monotonic() - start_s:.0f} s)", err=True)
        for table in _measure(section, bench):
            click.echo(table.to_markdown())
            tables.append(table)
            _save(json_path, machine, tables)


def _words(flag: str, command: str) -> list[str]:
    try:
        return shlex.split(command)
    except ValueError as error:
        raise InputError(f"{flag} {command!r} cannot be split into words: {error}. Quote it as for a shell.") from error


def _measure(section: str, bench: "Bench") -> Iterator["Table"]:
    """Yield a section's tables. If it fails, that is its result, and the other sections still run."""
    from ct_sfm_ros.benchmark.table import Table

    module = importlib.import_module(f"ct_sfm_ros.benchmark.{_SECTIONS[section]}")
    try:
        yield from getattr(module, section)(bench)
    except (InputError, EstimationError) as error:
        yield Table(section, "Failed", notes=[str(error)])


def _save(path: Path | None, machine: str, tables: list["Table"]) -> None:
    from ct_sfm_ros.files.atomic import replacing

    if path is not None:
        content = {"format_version": _FORMAT_VERSION, "machine": machine}
        with replacing(path) as temporary:
            temporary.write_text(json.dumps(content | {"tables": {t.name: t.to_json() for t in tables}}, indent=1))


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.is_file() else []
    return next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.machine())
