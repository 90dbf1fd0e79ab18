"""The order of the method: `live` for a stream, `recording` for a file."""
