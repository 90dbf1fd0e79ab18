"""The reference page of the settings: `python -m ct_sfm_ros.settings.reference > docs/settings.md`."""

from itertools import groupby

from ct_sfm_ros.settings import Entry, Settings

_INTRODUCTION = """\
# Settings

<!-- Generated from the code: python -m ct_sfm_ros.settings.reference > docs/settings.md -->

The defaults are meant to serve every recording. A setting has the same key wherever it is given, and an unknown key
or a value out of range is refused with a message.

```sh
ct-sfm run INPUT --out DIR --set tracker.features=200 --set input.readout_s=0.03
ct-sfm run INPUT --out DIR --config settings.yaml  # --set overrides the file
ros2 run ct_sfm_ros tracker --ros-args -p tracker.features:=200
```

```yaml
# settings.yaml
tracker:
  features: 200
input:
  readout_s: 0.03
```

Each node declares the settings of its own work as parameters ([ros.md](ros.md)). In Python, use
`Settings().updated({"tracker.features": 200})`. A number that is `auto` is taken from the input, or estimated.
"""


def page() -> str:
    lines = [_INTRODUCTION]
    for section, entries in groupby(Settings().entries(), lambda entry: entry.key.partition(".")[0]):
        lines += [f"## {section}\n", "| Key | Default | Values | Meaning |", "| --- | --- | --- | --- |"]
        lines += [f"| `{entry.key}` | `{_default(entry)}` | {_values(entry)} | {entry.doc} |" for entry in entries]
        lines.append("")
    return "\n".join(lines)


def _default(entry: Entry) -> str:
    if entry.value is None:
        return "auto"
    return str(entry.value).lower() if entry.kind is bool else str(entry.value) or '""'


def _values(entry: Entry) -> str:
    if entry.choices or entry.kind is bool:
        return ", ".join(f"`{choice}`" for choice in entry.choices or ("true", "false"))
    if entry.kind is str:
        return "text"
    limits = (f"{word} {limit:g}" for word, limit in (("from", entry.low), ("to", entry.high)) if limit is not None)
    return " ".join(["whole number" if entry.kind is int else "number", *limits])


if __name__ == "__main__":
    print(page(), end="")
