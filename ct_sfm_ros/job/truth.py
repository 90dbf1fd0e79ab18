"""A finished run beside its ground truth, for the report."""

from contextlib import suppress

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.geometry.rotations import invert
from ct_sfm_ros.results import Comparison, Poses, Reconstruction
from ct_sfm_ros.simulation.scoring import alignment, score
from ct_sfm_ros.spline.trajectory import pose_times_ns


def compare(found: Reconstruction, truth: Poses) -> Comparison:
    """Score the poses of trajectory.tum and live.tum."""
    t_ns = pose_times_ns(found.trajectory, found.frame_times_ns)
    estimate = Poses(t_ns, found.trajectory.pose(t_ns))
    during = (truth.t_ns >= t_ns[0]) & (truth.t_ns <= t_ns[-1])
    try:
        result = score(truth, estimate) if during.sum() >= 2 else None
    except ValueError:
        result = None
    if result is None:
        raise InputError(
            f"Only {during.sum()} true poses lie between {t_ns[0] / 1e9:.3f} and {t_ns[-1] / 1e9:.3f} s, the span of "
            "the trajectory. Stamp them in seconds on the IMU's clock."
        )
    live_ate_m = None
    with suppress(ValueError):
        live_ate_m = score(truth, found.live).ate_m
    moved = Poses(truth.t_ns[during], invert(alignment(truth, estimate)) @ truth.T_world_imu[during])
    return Comparison(moved, result.ate_m, result.scale_error, result.tilt_deg, live_ate_m)
