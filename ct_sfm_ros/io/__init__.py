"""Recordings and calibrations in; trajectories, clouds, bags and the report out."""
