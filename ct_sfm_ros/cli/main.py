"""The `ct-sfm` command: finds the subcommand, and turns expected failures into exit statuses."""

import atexit
import importlib
import os
import sys
from typing import Any, NoReturn

import click

from ct_sfm_ros import __version__
from ct_sfm_ros.errors import EstimationError, InputError, is_interrupt, is_out_of_memory

# Listed here so that `--help` imports none of them.
_COMMANDS = {
    "demo": "Render a short clip, reconstruct it and print the error.",
    "run": "Turn a recording into a trajectory and a point cloud.",
    "info": "Say what a recording holds and what is wrong with it.",
    "calibrate": "Find the mounting, time offset and readout of a rig.",
    "convert": "Write a recording as a ROS 2 bag.",
    "export": "Write a run for COLMAP or nerfstudio, or as a corrected video.",
    "solve": "Solve a tracks-only problem.",
    "experiment": "Repeat one of the paper's experiments.",
    "benchmark": "Measure accuracy and speed.",
}
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OPENCV_FOR_THREADS_NUM")
_BAD_INPUT, _NO_TRAJECTORY, _INTERRUPTED = 2, 3, 130


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"ct_sfm_ros.cli.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        # At our sizes more threads are slower. The libraries read these when they are first imported.
        for name in _THREAD_COUNTS:
            os.environ.setdefault(name, "1")
        usual_hook, sys.unraisablehook = sys.unraisablehook, _on_unraisable
        try:
            return super().invoke(ctx)
        except InputError as error:
            _fail(f"Error: {error}", _BAD_INPUT)
        except EstimationError as error:
            _fail(f"No trajectory: {error}", _NO_TRAJECTORY)
        except BaseException as error:
            if is_interrupt(error):
                _fail("Interrupted.", _INTERRUPTED)
            if is_out_of_memory(error):
                _fail("Out of memory. Free some, or give a shorter input.", _NO_TRAJECTORY)
            raise
        finally:
            sys.unraisablehook = usual_hook


def _fail(message: str, status: int) -> NoReturn:
    click.echo(message, err=True)
    sys.exit(status)


def _on_unraisable(report: Any) -> None:
    """Honour a Ctrl-C that lands in one of the compiler's callbacks, where Python would print it and go on."""
    if not is_interrupt(report.exc_value):
        sys.__unraisablehook__(report)
        return
    show_cursor = "\x1b[?25h"  # the progress bar hid it; Click drops the code if this is no terminal
    click.echo(f"{show_cursor}\nInterrupted.", err=True)
    os._exit(_INTERRUPTED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="ct-sfm")
def main() -> None:
    """A metric trajectory and a point cloud from a rolling-shutter camera and an IMU.

    Exit status: 0 done, 2 bad input or usage, 3 no trajectory could be estimated.
    """


def program() -> None:
    """Run `main` as the whole process. If it succeeds, spare Python taking a thousand modules apart at the end."""

    def leave() -> None:
        if has_succeeded:
            print(end="", flush=True)
            os._exit(0)

    has_succeeded = False
    atexit.register(leave)  # first, so that it comes after every library's own
    try:
        main(prog_name="ct-sfm")
    except SystemExit as end:
        has_succeeded = not end.code
        raise
