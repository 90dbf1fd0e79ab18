"""What is known of a stabilised picture without the images: it stays near its mounting, and turns smoothly."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.sensors import Calibration, Stabiliser
from ct_sfm_ros.solver.equations import Equations
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.spline.knots import Knots
from ct_sfm_ros.spline.spline import Spline


class Habits(NamedTuple):
    reach_rad: float  # how far the picture strays from the body, as one sigma
    memory_s: float  # for how long it stays to one side
    bend_rad_s2: float  # its angular acceleration
    spacing_s: float  # of its knots


HABITS: dict[Stabiliser, Habits] = {
    "electronic": Habits(0.05, 1.0, 2.0, 0.08),  # and gimbals
    "optical": Habits(0.004, 0.1, 50.0, 0.04),
}
_ROWS_A_KNOT = 2
_BEND = np.array([[1.0, -2.0, 1.0, 0.0], [-1.0, 3.0, -3.0, 1.0]])  # of the cubic basis; rows go with 1 and u


def with_picture(spline: Spline, stabiliser: Stabiliser, t_ns: Array, R_world_picture: Array) -> Spline:
    """Give a spline a picture that is turned so at these times, which lie closer than its knots."""
    spacing_s = HABITS[stabiliser].spacing_s
    empty = Spline.at_identity("split", spline.origin_ns, spline.end_ns, spacing_s, 1.0)
    return replace(spline, picture=empty.fitted(t_ns, rotations.rigid(R_world_picture, np.zeros(3))).rotation)


def with_picture_continued(longer: Spline, motion: Parameters) -> Spline:
    """Give a longer spline the picture of a motion. That keeps its rate of turn, or if optical follows the body."""
    old, picture = motion.spline, motion.spline.picture
    if picture is None:
        return longer
    peaks_ns = picture.start_ns + picture.spacing_ns * (
        np.arange(len(picture), picture.points_to_reach(longer.end_ns)) - 1
    )
    if motion.calibration.stabiliser == "optical":
        ahead = longer.at(np.minimum(peaks_ns, longer.end_ns)).R_world_imu
    else:
        now = old.of_picture.at(old.end_ns)
        ahead = now.R_world_imu @ rotations.exp(np.outer((peaks_ns - old.end_ns) * 1e-9, now.angular_rate_imu_rad_s))
    return replace(longer, picture=picture.with_points(np.concatenate([picture.points, ahead])))


@dataclass(frozen=True)
class Steadiness:
    """One row for each of some times, on a grid that the picture's knots set."""

    t_ns: Array
    habits: Habits
    reach_ns: ClassVar[int] = 0

    @staticmethod
    def of(motion: Parameters) -> tuple["Steadiness", ...]:
        """Return the term for a motion's span; none if the camera is rigid."""
        spline, stabiliser = motion.spline, motion.calibration.stabiliser
        if spline.picture is None or stabiliser is None:
            return ()
        step_ns = spline.picture.spacing_ns // _ROWS_A_KNOT
        t_ns = np.arange(spline.picture.start_ns + step_ns // 2, spline.end_ns, step_ns)
        return (Steadiness(t_ns[t_ns >= spline.origin_ns], HABITS[stabiliser]),)

    def times_ns(self, calibration: Calibration) -> Array:
        return self.t_ns

    def __getitem__(self, rows: Array) -> "Steadiness":
        return replace(self, t_ns=self.t_ns[rows])

    def add_to(self, parameters: Parameters, equations: Equations | None) -> float:
        """Return the cost, and add the rows to the equations if there are any."""
        spline, habits, t_ns = parameters.spline, self.habits, self.t_ns
        picture = spline.of_picture.rotation
        strayed = rotations.log(spline.of_picture.at(t_ns).R_world_imu @ spline.at(t_ns).R_world_imu.swapaxes(1, 2))
        bends, shares = _bends(picture, t_ns)
        alike = _ROWS_A_KNOT * np.array([habits.memory_s / picture.spacing_s, 1.0])  # rows that say the same
        weights = np.repeat(alike**-0.5 / (habits.reach_rad, habits.bend_rad_s2), 3)
        errors = weights * np.hstack([strayed, bends])
        if equations is not None and len(t_ns):
            by_turn = np.tile(np.eye(6, 3), (len(t_ns), 1, 1))
            columns, by_picture = parameters.chained("picture", t_ns, by_turn)
            by_picture[:, 3:] = np.kron(shares[:, None], np.eye(3))
            by_body = parameters.chained("rotation", t_ns, -by_turn)
            equations.add_rows(errors, np.broadcast_to(weights, errors.shape), (columns, by_picture), by_body)
        return float((errors**2).sum())


def _bends(knots: Knots, t_ns: Array) -> tuple[Array, Array]:
    """Return the angular accelerations, and the share in each of the four control points in reach."""
    first = knots.shares(t_ns)[0]
    u = (t_ns - knots.start_ns) / knots.spacing_ns - first
    shares = (_BEND[0] + u[:, None] * _BEND[1]) / knots.spacing_s**2
    steps = rotations.log(knots.points[1:] @ knots.points[:-1].swapaxes(1, 2))
    turns = np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])
    return np.einsum("nk,nkj->nj", shares, turns[first[:, None] + np.arange(4)]), shares
