"""A path from the images alone against the IMU. A stabiliser hides the quick turns, but not the quick sway."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.turns.correlation import FEWEST_PAIRS, highest_peaks, likeness_evidence
from ct_sfm_ros.calibration.turns.gyro_log import GyroLog
from ct_sfm_ros.calibration.turns.pairs import Pairs
from ct_sfm_ros.frontend.gyro import GyroPath
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.geometry.image_rotation import nearest_rotation
from ct_sfm_ros.sensors import ImuSamples, Stabiliser
from ct_sfm_ros.spline.spline import Spline

_STEP_NS = 10_000_000
_QUICK, _SLOW, _EDGE = 5.0, 35.0, 40  # in steps: the widths of two Gaussians, and what they spoil at either end
_SPARSE = 10  # steps between samples that say something new
_CLEAR_RAD_S, _FAINT_M_S = 0.1, 0.07  # a walk sways by 0.1 m/s and more, a car by half of that
_MISFIT, _LEAD = 0.4, 0.92
_CALM, _OWN_SHARE, _SHARED_TURNS = 0.75, 0.12, 0.3
_SMOOTHED, _SMOOTHER, _SAME_BENDS = 0.5, 0.65, 0.5
_SHIFTING_RAD_S, _OVER_ROLL = 0.005, 2.5
_OPTICAL_RAD, _FARTHEST_RAD = 0.05, 0.2


class _Felt(NamedTuple):
    """Each (n, 3), on an even grid, in the sensor's own axes."""

    sway: Array  # velocity, less its slow part
    shake_rad_s: Array  # likewise, the angular rate
    turn_rad_s: Array  # the slow part of that
    bend_rad_s2: Array  # how the whole rate changes

    @staticmethod
    def of(R_world_own: Array, force_world: Array) -> "_Felt":
        def slow(values: Array, width: float = _SLOW) -> Array:
            return cv2.GaussianBlur(values, (1, 0), 0.0, sigmaY=width, borderType=cv2.BORDER_REFLECT)

        step_s, R_own_world = _STEP_NS * 1e-9, R_world_own.swapaxes(1, 2)
        velocity = step_s * np.cumsum(force_world - slow(force_world), axis=0)
        sway = rotations.rotate(R_own_world, slow(velocity, _QUICK) - slow(velocity))
        rates = rotations.log(R_own_world[:-1] @ R_world_own[1:]) / step_s
        rates = np.vstack([rates, rates[-1:]])
        quick = slow(rates, _QUICK)
        return _Felt(sway, quick - slow(rates), slow(rates), np.gradient(quick, step_s, axis=0))

    def at(self, rows: Array) -> "_Felt":
        return _Felt(*(values[rows] - values[rows].mean(axis=0) for values in self))


@dataclass(frozen=True)
class Match:
    offset_s: float  # IMU time minus camera time
    R_cam_imu: Array  # on average
    misfit: float  # the share of the sway that picture and IMU do not have in common, as an amplitude
    shake_kept: float  # the picture's quick turns over the body's
    turns_kept: float  # likewise, its slow ones
    own_rad_s: Array  # RMS of the picture's rate about each axis that no rigid rig explains
    own_share: float  # that over all of its rate
    strayed_rad: float  # RMS angle between picture and body
    strayed_share: float  # that over the body's own RMS angle

    @property
    def stabiliser(self) -> Stabiliser | None:
        """The kind that turns a picture so, if any does."""
        if self.shake_kept < _CALM:
            # A wrong gain or lens scales all turns alike. In a car's bends, the picture's own are a small share.
            is_smoothed = self.shake_kept < _SMOOTHED * min(self.turns_kept, 1.0)
            return "electronic" if self.own_share > _OWN_SHARE or is_smoothed else None
        shifting_rad_s = np.linalg.norm(self.own_rad_s[:2])  # a lens that shifts cannot roll
        is_optical = shifting_rad_s > max(_SHIFTING_RAD_S, _OVER_ROLL * self.own_rad_s[2])
        return "optical" if is_optical and self.strayed_rad < _OPTICAL_RAD else None

    @property
    def shares_turns(self) -> bool:
        """Whether the picture follows the body so closely that the turns prove the log, as a rigid rig's do."""
        return _CALM <= self.shake_kept < 1.0 / _CALM and self.own_share < _SHARED_TURNS

    @property
    def shares_bends(self) -> bool:
        """Whether the picture follows the body's slow turns. That is no proof: another drive may take the same road."""
        return self.strayed_share < _SAME_BENDS

    def is_proof(self, rivals: list["Match"]) -> bool:
        """Tell whether the log belongs to the images. Any walk resembles any other, but at many offsets alike."""
        # A car's bumps repeat, but its bends do not.
        rivals = [rival for rival in rivals if not (self.shares_bends and rival.strayed_rad > 3.0 * self.strayed_rad)]
        # The worse it fits, the further ahead it must be: a walker's own steps, seconds apart, come within a third.
        is_alone = all(self.misfit < (_LEAD - self.misfit) * rival.misfit for rival in rivals)
        return self.shares_turns or (is_alone and self.misfit < _MISFIT and self.strayed_rad < _FARTHEST_RAD)


def match_sway(seen: Spline, imu: ImuSamples, offsets_s: tuple[float, float] | None = None) -> Match | None:
    """Return the match of an IMU with a camera's path, if it proves that the two were carried together."""
    matches = sorted(_matches(seen, imu, offsets_s, attrgetter("sway")), key=attrgetter("misfit"))
    return matches[0] if matches and matches[0].is_proof(matches[1:]) else None


def match_bends(seen: Spline, imu: ImuSamples, offsets_s: tuple[float, float] | None = None) -> Match | None:
    """Return the match of the slow turns, if the picture follows them. It is good to a tenth of a second."""
    matches = _matches(seen, imu, offsets_s, attrgetter("turn_rad_s"))
    return min((match for match in matches if match.shares_bends), key=attrgetter("strayed_share"), default=None)


def _felt_by(imu: ImuSamples) -> tuple[Array, _Felt]:
    t_ns = np.arange(imu.t_ns[0], imu.t_ns[-1] + 2 * _STEP_NS, _STEP_NS)
    accel = np.column_stack([np.interp(t_ns - t_ns[0], imu.t_ns - t_ns[0], axis) for axis in imu.accel_m_s2.T])
    R_start_imu = GyroPath(imu).rotation(t_ns)
    return t_ns, _Felt.of(R_start_imu, rotations.rotate(R_start_imu, accel))


def _matches(
    seen: Spline, imu: ImuSamples, offsets_s: tuple[float, float] | None, of: Callable[[_Felt], Array]
) -> list[Match]:
    """Compare all at the offsets where one signal is most alike."""
    seen_ns, (felt_ns, body) = np.arange(seen.origin_ns, seen.end_ns, _STEP_NS), _felt_by(imu)
    path, ticks = seen.at(seen_ns), np.arange(_EDGE, len(seen_ns) - _EDGE, _SPARSE)
    picture = _Felt.of(path.R_world_imu, path.acceleration_world_m_s2).at(ticks)
    covered = np.zeros(len(felt_ns), bool)
    covered[_EDGE:-_EDGE] = True

    # Lag n puts the last tick on the IMU's grid point n.
    evidence = likeness_evidence(ticks, of(picture), np.ones(len(ticks)), of(body) * covered[:, None], covered)
    lag_offsets_s = ((np.arange(len(evidence)) - ticks[-1]) * _STEP_NS + (felt_ns[0] - seen_ns[0])) * 1e-9
    if offsets_s is not None:
        evidence[(lag_offsets_s < offsets_s[0]) | (lag_offsets_s > offsets_s[1])] = 0.0
    matches = []
    for lag in highest_peaks(evidence):
        rows = ticks + lag - ticks[-1]
        both = (rows >= _EDGE) & (rows < len(felt_ns) - _EDGE)
        if both.mean() > 0.5:
            matches.append(_compared(float(lag_offsets_s[lag]), picture.at(both), body.at(rows[both])))
    return matches


def _compared(offset_s: float, picture: _Felt, body: _Felt) -> Match:
    size = np.linalg.norm
    sway, felt_sway = (each.sway / (size(each.sway) + 1e-12) for each in (picture, body))
    rates, felt_rates = (each.shake_rad_s + each.turn_rad_s for each in (picture, body))
    # The sway is mostly up and down. Turns help with the rotation about that, the more the clearer they are.
    turning = size(felt_rates) ** 2 + len(rates) * _CLEAR_RAD_S**2
    R_cam_imu = nearest_rotation(sway.T @ felt_sway + rates.T @ felt_rates / turning)
    misfit = float(np.sqrt(1.0 - np.clip((sway * (felt_sway @ R_cam_imu.T)).sum(), 0.0, 1.0) ** 2))

    # A wrong mounting, gain or lens makes the rates a linear mix of the gyro's. A wrong clock shows in the roll too.
    felt_bends = body.bend_rad_s2 @ R_cam_imu.T
    late_s = np.linalg.lstsq(np.column_stack([felt_rates, felt_bends[:, 2]]), rates[:, 2], rcond=None)[0][3]
    on_time = rates - late_s * felt_bends
    own_rad_s = (on_time - felt_rates @ np.linalg.lstsq(felt_rates, on_time, rcond=None)[0]).std(axis=0)
    strayed_rad, turned_rad = (
        np.cumsum(each, axis=0).std(axis=0) * (_SPARSE * _STEP_NS * 1e-9)
        for each in (rates - felt_rates @ R_cam_imu.T, felt_rates)
    )
    match = Match(
        offset_s,
        R_cam_imu,
        misfit,
        _share(picture.shake_rad_s, body.shake_rad_s),
        _share(picture.turn_rad_s, body.turn_rad_s),
        own_rad_s,
        _share(own_rad_s, rates.std(axis=0)),
        float(size(strayed_rad)),
        _share(strayed_rad, turned_rad),
    )
    return replace(match, offset_s=offset_s + float(late_s)) if match.shares_turns else match


def _share(part: Array, whole: Array) -> float:
    return float(np.linalg.norm(part) / (np.linalg.norm(whole) + 1e-12))


def hardly_sways(imu: ImuSamples) -> bool:
    """Tell whether the accelerations are too weak to prove anything, as in steady flight or on a smooth road."""
    sway = _felt_by(imu)[1].sway[_EDGE:-_EDGE] if len(imu) > 1 else np.empty((0, 3))
    return len(sway) > 0 and bool(np.median(np.linalg.norm(sway, axis=1)) < _FAINT_M_S)


def is_calmer(pairs: Pairs, imu: ImuSamples) -> bool:
    """Tell at little cost whether the images' rate of turn changes far less than the gyro's."""
    return bool(_kept(pairs, imu)[0] < _CALM)


def is_smoother(pairs: Pairs, imu: ImuSamples) -> bool:
    """Likewise, in a way that no lens or gain explains, since those scale quick and slow turns alike."""
    changes, turns = _kept(pairs, imu)
    return bool(changes < _SMOOTHER * min(turns, 1.0))


def _kept(pairs: Pairs, imu: ImuSamples) -> Array:
    """Return the images' typical change of rate from pair to pair, and their typical rate, each over the gyro's."""
    if len(pairs) < FEWEST_PAIRS or len(imu) < 2:
        return np.ones(2)
    gyro, gap_s = GyroLog(imu), float(np.median(pairs.gaps_s))
    starts_s = np.arange(0.0, max(gyro.t_s[-1], 3.0 * gap_s) - gap_s, gap_s)
    seen, felt = (
        np.array(
            [np.median(np.linalg.norm(each, axis=1)) for each in (np.diff(rates, axis=0), rates - rates.mean(axis=0))]
        )
        for rates in (pairs.rate_cam_rad_s, gyro.mean_rate(starts_s, starts_s + gap_s))
    )
    return (seen + 1e-12) / (felt + 1e-12)
