"""Sensors beside the camera and the IMU, as a bundle sees them."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Protocol

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.solver.problem import Term


class Aid(Protocol):
    """A sensor's samples. Its name is that of its columns in the rig."""

    @property
    def prior_sigma(self) -> Array:
        """Of those columns."""

    def term(self, start_ns: int, end_ns: int) -> Term:
        """Return the weighted readings of a span."""

    def holds(self, motion: Parameters) -> bool:
        """Tell whether it reaches the motion's end and agrees with it there, so that it could carry the pose."""


Aids = Mapping[str, Aid]
NO_AIDS: Aids = MappingProxyType({})
