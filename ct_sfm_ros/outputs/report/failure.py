"""report.html of a run that ended before it had a trajectory."""

from collections.abc import Iterable
from html import escape
from pathlib import Path

from ct_sfm_ros import __version__
from ct_sfm_ros.files.atomic import replacing
from ct_sfm_ros.findings import Finding

_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>{name} · ct-sfm report</title><style>{style}</style></head>
<body><header><p class="brand">ct-sfm {version}</p><h1>{name}</h1><p class="source">{source}</p></header>
<main><section id="verdict" class="poor"><h2>No trajectory</h2><p>{reason}</p><ul>{items}</ul></section></main>
</body></html>
"""


def write_failure_report(path: Path, source: Path, reason: str, findings: Iterable[Finding]) -> None:
    texts = {"name": source.name, "source": str(source), "version": __version__, "reason": reason}
    page = _PAGE.format(
        style=Path(__file__).with_name("page.css").read_text(encoding="utf-8"),
        items="".join(f"<li>{escape(str(finding))}</li>" for finding in findings),
        **{key: escape(text) for key, text in texts.items()},
    )
    with replacing(path) as temporary:
        temporary.write_bytes(page.encode(errors="replace"))
