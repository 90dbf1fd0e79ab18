"""The reference page of the settings: `python -m ct_sfm_ros.settings.reference > docs/settings.md`."""

from ct_sfm_ros.settings import Entry, Settings

_INTRODUCTION = """\
# Settings

<!-- Generated from the code: python -m ct_sfm_ros.settings.reference > docs/settings.md -->

The defaults are meant to serve every recording. A setting has the same key wherever it is given:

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

A value that is `auto` is taken from the input, or estimated.

| Key | Default | Values | Meaning |
| --- | --- | --- | --- |
"""


def page() -> str:
    rows = (f"| `{each.key}` | `{_default(each)}` | {_values(each)} | {each.doc} |\n" for each in Settings().entries())
    return _INTRODUCTION + "".join(rows)


def _default(entry: Entry) -> str:
    if entry.value is None:
        return "auto"
    return str(entry.value).lower() if entry.kind is bool else str(entry.value) or '""'


def _values(entry: Entry) -> str:
    if entry.choices or entry.kind is bool:
        return ", ".join(f"`{choice}`" for choice in entry.choices or ("true", "false"))
    if entry.kind is str:
        return "text"
    return f"from {entry.low:g}" if entry.high is None else f"{entry.low:g} to {entry.high:g}"


if __name__ == "__main__":
    print(page(), end="")
