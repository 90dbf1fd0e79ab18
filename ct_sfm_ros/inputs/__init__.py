"""A recording and its calibration: `find` its files, `read` them, `check` them, and open it as a `recording`."""
