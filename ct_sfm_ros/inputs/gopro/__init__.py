"""GoPro files: their telemetry (GPMF), its timing, and their chapters."""
