"""The commands and the links that the manual shows. `cli/test_demo.py` runs its Python examples."""

import re
import shlex
from pathlib import Path

import click
import pytest

from ct_sfm_ros.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def shown_commands():
    for page in PAGES:
        for block in re.findall(r"```sh\n(.*?)```", page.read_text(), re.S):
            yield from (line for line in block.replace("\\\n", " ").splitlines() if line.startswith("ct-sfm "))


@pytest.mark.parametrize("line", sorted(set(shown_commands())))
def test_a_command_in_the_manual_is_accepted(line):
    _, name, *arguments = shlex.split(line, comments=True)
    command = main.get_command(click.Context(main), name)
    assert command.make_context(name, arguments).args == []


def anchors(page):
    """Spell each heading as GitHub does."""
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{file}#{anchor}"
