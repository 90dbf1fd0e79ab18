"""Continuous-time trajectories and Spline Error Weighting."""
