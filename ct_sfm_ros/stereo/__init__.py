"""Cameras that overlap: which tracks follow one point, and whether the two calibrations agree with that."""
