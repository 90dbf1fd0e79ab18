"""How a setting is declared: once, with its default, its meaning and its range."""

from dataclasses import field
from typing import TypeVar

Value = TypeVar("Value")


def setting(default: Value, doc: str, low: float | None = None, high: float | None = None) -> Value:
    """Declare a field of type bool, int, float, str or Literal; a number may also be `| None`."""
    return field(default=default, metadata={"doc": doc, "low": low, "high": high})
