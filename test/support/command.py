"""Runs `ct-sfm` in this process."""

from click.testing import CliRunner

from ct_sfm_ros.cli.main import main


def ct_sfm(*arguments, status=0):
    """Return what the command printed. An error of ours that would show a traceback is raised."""
    result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output
