"""Self-calibration. `recording` and `stream` check a calibration by its `turns`, and `audit` with the full solver.

`reconcile` repairs `clocks` and `axes` first, and `rescue` tries another `lens` or gain where the turns refute it.
`changes` and `repairs` put the result into words.
"""
