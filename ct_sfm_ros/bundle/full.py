"""A bundle with all that was measured along a segment, on the knots that its motion asks for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ct_sfm_ros.bundle import weights
from ct_sfm_ros.bundle.aids import NO_AIDS, Aids
from ct_sfm_ros.bundle.bundle import Bundle
from ct_sfm_ros.bundle.health import OUTLIER_LIMIT
from ct_sfm_ros.bundle.keyframes import choose_keyframes, paper_keyframes
from ct_sfm_ros.bundle.segment import Segment
from ct_sfm_ros.bundle.structure import Structure
from ct_sfm_ros.sensors import ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver import rig
from ct_sfm_ros.solver.parameters import Parameters
from ct_sfm_ros.solver.problem import WeightedImu

_TRACK_SPAN_NS = 4 * 10**9  # it sets the width of the band
_KEYFRAME_INTERVAL_S = 0.09
_FIRST_OUTLIER_LIMIT = 100.0  # the live trajectory has seams of centimetres, and the views across them carry the scale
_WEIGHT_SPAN_NS = 2 * 10**9


def on_chosen_knots(segment: Segment, imu: ImuSamples, settings: Settings) -> Parameters:
    """Return the segment's motion on the knots of Spline Error Weighting."""
    old, calibration = segment.motion.spline, segment.motion.calibration
    spacing_s = weights.choose_spacing_s(imu.between(old.origin_ns, old.end_ns), calibration, settings.solver)
    return replace(segment.motion, spline=old.on_knots(*spacing_s))


def bundle_over(
    motion: Parameters,
    rests_ns: list[tuple[int, int]],
    tracks: Sequence[Tracks],
    imu: ImuSamples,
    settings: Settings,
    aids: Aids = NO_AIDS,
    keyframe_interval_s: float = _KEYFRAME_INTERVAL_S,
) -> Bundle:
    """Return a bundle with all that was measured during the span of `motion`."""
    spline, calibration, solver = motion.spline, motion.calibration, settings.solver
    first_rows_ns = rig.first_rows_ns(calibration, np.array([frame.stamp_ns for frame in tracks]))
    middles_ns = first_rows_ns + round(0.5e9 * (calibration.readout_s or 0.0))
    frames = tracks[slice(*middles_ns.searchsorted((spline.origin_ns - 10**7, spline.end_ns + 10**7)))]
    if solver.preset == "paper":
        keyframes, image = paper_keyframes(frames), weights.paper_image_model(solver)
        weight_span_ns = spline.end_ns - spline.origin_ns + 1
    else:
        keyframes = choose_keyframes(frames, imu, calibration, keyframe_interval_s)
        image, weight_span_ns = weights.image_model(calibration.camera, solver), _WEIGHT_SPAN_NS
        image = replace(image, anchor_sigma_px=image.sigma_px)  # more exact, for a cost that the window cannot pay
    samples = imu.between(spline.origin_ns, spline.end_ns + 1)
    stretches = np.array_split(np.arange(len(samples)), max((spline.end_ns - spline.origin_ns) // weight_span_ns, 1))
    weighted = [
        weights.weigh(samples[rows], weights.imu_sigma(samples[rows], calibration.noise, spline, solver), calibration)
        for rows in stretches
    ]
    first, last = motion.bias_index(np.array([spline.origin_ns, spline.end_ns]))
    motion = replace(motion, biases=motion.biases.sliced(int(first), int(last) + 1))
    rests_ns = [rest for rest in rests_ns if rest[1] > spline.origin_ns and rest[0] < spline.end_ns]
    structure = Structure.of(keyframes).cut(_TRACK_SPAN_NS)
    bundle = Bundle(motion, structure, WeightedImu.join(*weighted), image, rests_ns=rests_ns)
    bundle.take(aids)
    return bundle


def polish(bundle: Bundle) -> None:
    """Triangulate every track, then solve and weed out by turns."""
    bundle.triangulate_all()
    bundle.measure()
    bundle.reject(_FIRST_OUTLIER_LIMIT)
    bundle.adjust(6, tolerance=1e-2)  # to its end, or good views would be weeded out next
    bundle.reject(OUTLIER_LIMIT)
    bundle.adjust(6, tolerance=1e-4)
    bundle.reject(OUTLIER_LIMIT)
