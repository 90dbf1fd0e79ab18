"""Clocks that step or run at a wrong rate: the offset is measured all along a recording, explained, and undone."""
