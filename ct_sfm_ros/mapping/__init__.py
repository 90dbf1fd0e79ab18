"""Places that are known again: loops, the way back after a loss, and the map of an earlier run."""
