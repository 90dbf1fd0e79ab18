"""The two failures that are not our bugs. Their messages give cause, value and fix."""


class InputError(Exception):
    """The input or a setting is unusable. `ct-sfm` exits with status 2."""


class EstimationError(Exception):
    """The input was readable, but gives no trajectory. `ct-sfm` exits with status 3."""
