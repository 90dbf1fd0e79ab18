"""A lens from parallax, for a picture that turns too little, or too unlike the gyro, to show it that way."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ct_sfm_ros.bundle import depth
from ct_sfm_ros.bundle.keyframes import shared_pixels
from ct_sfm_ros.bundle.priors import Belief
from ct_sfm_ros.bundle.visual import visual_path
from ct_sfm_ros.calibration.lens.models import guess
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.sensors import Calibration, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver.parameters import Parameters

_SHORTEST_NS, STRETCH_NS = 3 * 10**9, 10 * 10**9
_INTERVAL_NS, _LONGEST_GAP_NS = 28_000_000, 250_000_000
_FEWEST_SHARED, _FEWEST_LANDMARKS = 25, 50
_ITERATIONS = 12
_FOCAL_SIGMA, _CENTRE_SIGMA = 0.3, 0.005  # in focal lengths


def steady_keyframes(frames: Sequence[Tracks], longest_ns: int = STRETCH_NS) -> list[Tracks]:
    """Return keyframes of the unbroken stretch, of bounded length, in which the features move most; none if short."""
    chain = list(frames[:1])
    for frame in frames[1:]:
        if frame.stamp_ns - chain[-1].stamp_ns >= _INTERVAL_NS:
            chain.append(frame)
    best, flows, first = (0.0, 0, 0), [0.0], 0
    for k in range(1, len(chain)):
        before, after = shared_pixels(chain[k - 1], chain[k])
        is_broken = len(before) < _FEWEST_SHARED or chain[k].stamp_ns - chain[k - 1].stamp_ns > _LONGEST_GAP_NS
        first = k if is_broken else first
        flows.append(flows[-1] + (0.0 if is_broken else float(np.sqrt((after - before).std(axis=0).sum()))))
        while chain[k].stamp_ns - chain[first].stamp_ns > longest_ns:
            first += 1
        best = max(best, (flows[k] - flows[first], first, k + 1))
    chosen = chain[best[1] : best[2]]
    return chosen if chosen and chosen[-1].stamp_ns - chosen[0].stamp_ns >= _SHORTEST_NS else []


def starting_lens(given: Calibration) -> Camera:
    """Return the given lens, that of the mode which the input names, or a usual one."""
    camera = given.camera
    return camera if given.has_lens or camera.distortion else guess(camera.width, camera.height)


def path_and_lens(keyframes: Sequence[Tracks], given: Calibration, settings: Settings) -> Parameters | None:
    """Return the camera's path up to scale, with the lens and the readout that fit it. None if it shows no depth."""
    camera = starting_lens(given)
    start = replace(given, camera=camera, readout_s=given.readout_s or 0.0)
    sigma = {"focal": _FOCAL_SIGMA * camera.fx, "centre": _CENTRE_SIGMA * camera.fx, "distortion": 0.1, "readout": 0.01}
    bundle = visual_path(keyframes, Belief.of_plain_lens(start, sigma), settings, _ITERATIONS)
    return bundle.motion if depth.is_measured(bundle.structure).sum() >= _FEWEST_LANDMARKS else None
