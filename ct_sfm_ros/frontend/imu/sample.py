"""One IMU sample as plain Python numbers, which cost far less than arrays when handled one by one."""

from collections.abc import Sequence
from typing import TypeAlias

Stamped: TypeAlias = tuple[int, list[float]]  # nanoseconds; gyro and accelerometer
Doubted: TypeAlias = tuple[int, list[float], Sequence[float]]  # the same, and the doubt in each value

NO_DOUBT = (0.0,) * 6
