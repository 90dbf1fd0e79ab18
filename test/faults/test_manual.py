"""docs/troubleshooting.md is searched by the words of a message, so it must quote them as they are."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_every_quoted_message_is_in_the_source():
    trees = (ast.parse(path.read_text("utf-8")) for path in (ROOT / "ct_sfm_ros").rglob("*.py"))
    source = "\n".join(str(node.value) for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    quotes = re.findall(r'"([^"]+)"', (ROOT / "docs/troubleshooting.md").read_text("utf-8"))
    assert quotes
    assert [words for quote in quotes for words in quote.split("…") if words.strip() not in source] == []
