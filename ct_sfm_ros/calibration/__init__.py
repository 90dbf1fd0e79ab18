"""Self-calibration. The `inspector` runs the `checks` on a `whole` recording, or `running` beside a stream."""
