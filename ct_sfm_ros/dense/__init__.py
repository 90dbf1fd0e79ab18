"""A dense, coloured cloud from a finished trajectory."""
