"""report.html of a run that ended before it had a trajectory."""

from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

import numpy as np

from ct_sfm_ros import __version__
from ct_sfm_ros.files.atomic import replacing
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.inputs.recording import Recording
from ct_sfm_ros.outputs.report.findings import Shot, gallery, lists, small

_PICTURES = 6
_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,"><title>{name} · ct-sfm report</title><style>{style}</style></head>
<body><header><p class="brand">ct-sfm {version}</p><h1>{name}</h1><p class="source">{source}</p></header>
<main><section id="verdict" class="poor"><h2>No trajectory</h2><p>{reason}</p>{lists}</section>{pictures}</main>
</body></html>
"""


def write_failure_report(
    path: Path, source: Path, reason: str, findings: Sequence[Finding], recording: Recording | None
) -> None:
    texts = {"name": source.name, "source": str(source), "version": __version__, "reason": reason}
    page = _PAGE.format(
        style=Path(__file__).with_name("page.css").read_text(encoding="utf-8"),
        lists=lists(findings),
        pictures=gallery("What the camera saw", "Across the recording.", _shots(recording) if recording else ()),
        **{key: escape(text) for key, text in texts.items()},
    )
    with replacing(path) as temporary:
        temporary.write_bytes(page.encode(errors="replace"))


def _shots(recording: Recording) -> Iterator[Shot]:
    stamps_ns = recording.stamps_ns
    for frame in recording.frames_at(stamps_ns[np.linspace(0, len(stamps_ns) - 1, _PICTURES).astype(int)]):
        yield Shot("", f"At {(frame.stamp_ns - stamps_ns[0]) * 1e-9:.1f} s.", small(frame))
