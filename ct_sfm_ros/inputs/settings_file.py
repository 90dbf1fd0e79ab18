"""Settings as YAML: a mapping for each section, and an optional `format_version`."""

from pathlib import Path
from typing import Any

import yaml

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.settings import Settings

FORMAT_VERSION = 1
_MAX_BYTES = 100_000
_OF_TAGS = (ValueError, LookupError, AttributeError, TypeError, ArithmeticError)  # what the likes of `!!bool x` raise
_EXAMPLE = "Write a section and its settings, as in `tracker: {features: 200}`."


def read_settings(path: Path | str) -> Settings:
    """Return the defaults, changed as the file says."""
    try:
        return Settings().updated(_changes(_load(Path(path))))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _load(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
        if len(data) > _MAX_BYTES:
            raise InputError(f"It is over {_MAX_BYTES // 1000} kB, too large for settings. Check the path.")
        return yaml.safe_load(data)
    except OSError as error:
        raise InputError(f"{error.strerror}. Check the path.") from error
    except (yaml.YAMLError, RecursionError, *_OF_TAGS) as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(f"{f'Line {mark.line + 1}' if mark else 'It'} is not plain YAML. {_EXAMPLE}") from error


def _changes(document: Any) -> dict[str, Any]:
    if not isinstance(document, dict | None):
        raise InputError(f"It holds no sections. {_EXAMPLE}")
    changes = {}
    for section, content in (document or {}).items():
        if isinstance(content, dict):
            changes.update({f"{section}.{name}": value for name, value in content.items()})
        elif content is not None or "." in str(section):  # a section may be empty
            changes[str(section)] = content
    for key, value in changes.items():
        if isinstance(value, dict | list):
            raise InputError(f"{key} holds several values. {_EXAMPLE}")
    version = changes.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(f"Its format_version is {version!r}; this release reads {FORMAT_VERSION}. Update ct_sfm_ros.")
    return changes
