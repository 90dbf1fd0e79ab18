"""Motions, sensors and a small renderer, all with exact ground truth."""
