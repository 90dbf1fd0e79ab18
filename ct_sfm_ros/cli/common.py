"""Options, settings and terminal output that the commands share. Importing this loads nothing heavy."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.loading import loading_libraries as loading_libraries
from ct_sfm_ros.settings import Settings

if TYPE_CHECKING:
    from ct_sfm_ros.results import Progress

Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path, readable=False)  # the readers say what is wrong with a path, and how to fix it


class Seconds(click.FloatRange):
    """A finite time from zero up. Click's own range lets NaN through."""

    name = "seconds"

    def __init__(self, *, positive: bool) -> None:
        super().__init__(min=0.0, max=1e9, min_open=positive)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        seconds = super().convert(value, param, ctx)
        if math.isnan(seconds):
            self.fail(f"{value} is not a number.", param, ctx)
        return seconds

    def _describe_range(self) -> str:
        return f"0{'<' if self.min_open else '<='}S<=1e9"


def _together(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


input_argument = click.argument("path", metavar="INPUT", type=PATH)
sensor_options = _together(
    click.option("--imu", "imu_files", type=PATH, metavar="FILE", multiple=True, help="IMU log; may be repeated."),
    click.option(
        "--calib",
        "calib_files",
        type=PATH,
        metavar="FILE",
        multiple=True,
        help="Calibration, in place of those found in INPUT; may be repeated.",
    ),
)
camera_option = click.option(
    "--camera",
    "cameras",
    type=PATH,
    metavar="VIDEO",
    multiple=True,
    help="A further camera, on any clock; may be repeated.",
)
vehicle_options = _together(
    click.option("--wheels", metavar="FILE", help="Wheel odometry: a table t,vx,wz, or a topic of the bag."),
    click.option(
        "--gnss", metavar="FILE|auto", help="Fixes: a table t,latitude,longitude,altitude, a topic, or the input's own."
    ),
)
span_options = _together(
    click.option("--start", "start_s", type=Seconds(positive=False), metavar="S", help="Skip the first S seconds."),
    click.option("--duration", "duration_s", type=Seconds(positive=True), metavar="S", help="Use only S seconds."),
)
settings_options = _together(
    click.option("--config", type=PATH, metavar="FILE", help="Settings, as YAML."),
    click.option("--set", "sets", metavar="KEY=VALUE", multiple=True, help="One setting; overrides --config."),
)


def load_settings(config: Path | None, sets: Iterable[str]) -> Settings:
    """Return the defaults, changed first by the file and then by each `--set`."""
    settings = Settings()
    if config is not None:
        from ct_sfm_ros.inputs.settings_file import read_settings

        settings = read_settings(config)
    for assignment in sets:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment} gives no value. Write KEY=VALUE, as in --set tracker.features=200.")
        settings = settings.updated({key.strip(): value})
    return settings


def ensure_compiled(tracking: bool = True) -> None:
    from ct_sfm_ros.pipeline.warmup import load_kernels

    load_kernels(say, tracking)


def say(text: str) -> None:
    click.echo(text, err=True)


def print_warnings(warnings: Iterable[object]) -> None:
    for warning in warnings:
        click.echo(f"{click.style('Warning:', fg='yellow', bold=True)} {warning}", err=True)


def print_rows(rows: Iterable[tuple[str, object]]) -> None:
    """Print a summary of labelled lines."""
    for label, value in rows:
        text = str(value).encode(errors="replace").decode()  # a file name need not be valid Unicode
        click.echo(f"{click.style(label.ljust(12), bold=True)} {text}")


@contextmanager
def progress_bar() -> Iterator["Progress"]:
    """Show a bar for each stage on a terminal, and one line for each stage in a log."""
    if not sys.stderr.isatty():
        yield _stage_logger()
        return
    from rich import progress as bars
    from rich.console import Console

    name = bars.TextColumn("{task.description:<13}", markup=False)
    columns = (name, bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeElapsedColumn())
    tasks: dict[str, bars.TaskID] = {}
    with bars.Progress(
        *columns, console=Console(stderr=True), transient=True, refresh_per_second=4, redirect_stdout=False
    ) as display:

        def show(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = display.add_task(stage, total=None)
            display.update(tasks[stage], completed=done, total=total or None)

        yield show


def _stage_logger() -> "Progress":
    seen = set()

    def log(stage: str, done: int, total: int) -> None:
        if stage not in seen:
            seen.add(stage)
            click.echo(f"{stage} ...", err=True)

    return log
