"""A recording as a bag that other programs can play: with its streams on one clock, or with a warning."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.clocks.steps import Slip, on_first_clock
from ct_sfm_ros.errors import EstimationError, InputError
from ct_sfm_ros.findings import Finding, merged
from ct_sfm_ros.inputs.check import CheckedInput
from ct_sfm_ros.inputs.recording import read_frames, read_further, require_sensors
from ct_sfm_ros.inputs.rig import Reel
from ct_sfm_ros.outputs.bag import write_bag
from ct_sfm_ros.outputs.drivers import camera_topic, depth_as_driven
from ct_sfm_ros.pipeline.calibrating import inspected
from ct_sfm_ros.pipeline.front import FrontEnd
from ct_sfm_ros.pipeline.warmup import load_kernels
from ct_sfm_ros.results import Progress, as_used
from ct_sfm_ros.sensors import Calibration, DepthFilm, DepthFrame, Frame, ImuSamples
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.solver.rig import first_rows_ns

_LIVE_REACH_S = 1.0  # the nodes search no further for an offset
_TRIAL_NS = 20 * 10**9  # on which the offset is measured for the warning alone


@dataclass(frozen=True)
class _OneClock:
    input_stamps_ns: Array  # of the frames that are no repeats
    stamps_ns: Array  # of the same frames, on the IMU's clock
    imu: ImuSamples
    calibration: Calibration  # for those stamps and samples
    findings: list[Finding]
    slips: Sequence[Slip]

    @property
    def offsets_s(self) -> Array:
        return (self.stamps_ns - self.input_stamps_ns) * 1e-9


@dataclass(frozen=True)
class Converted:
    images: int
    imu_samples: int
    offset_s: float  # by which the first image's stamp was moved
    findings: list[Finding]
    topics: list[str]  # of the cameras


def convert(
    found: CheckedInput,
    path: Path,
    out: Path,
    settings: Settings,
    encoding: str,
    storage: str,
    one_clock: bool,
    has_logger: bool,
    progress: Progress,
    say: Callable[[str], None],
) -> Converted:
    """`has_logger` says that the IMU was recorded apart from the images, so that a stated offset may be stale."""
    footage, order, imu = require_sensors(found, path, needs_lens=False)
    given, stamps_ns, findings = found.calibration, footage.stamps_ns[order], found.contents.findings
    assert given is not None
    topics = [camera_topic(k) for k in range(len(given.cameras))]

    depth = found.depth.film(given, stamps_ns, findings) if found.depth else None

    def measured(count: int) -> _OneClock:
        load_kernels(say)
        frames = partial(read_frames, footage, order[:count], [])
        return _find_clock(frames, count, imu, given.cameras[0], settings, found.mask, progress)

    def further(reel: Reel, own: Calibration, imu: ImuSamples) -> tuple[tuple[Iterator[Frame], int], Calibration]:
        if not len(reel.order):
            return (iter(()), 0), own
        if one_clock:
            try:
                clock = _find_clock(
                    partial(read_further, reel, []), len(reel.order), imu, own, settings, None, progress
                )
                return (
                    as_used(read_further(reel, findings), clock.stamps_ns, clock.input_stamps_ns),
                    0,
                ), clock.calibration
            except (InputError, EstimationError) as error:
                found.contents.warn("unshown", f"{reel.footage.origin} keeps its own clock. {error}")
        return (read_further(reel, findings), _camera_to_imu_ns(reel.stamps_ns, imu.t_ns, own)), own

    def write(
        frames: Iterator[Frame], imu: ImuSamples, calibration: Calibration, delay_ns: int, slips: Sequence[Slip] = ()
    ) -> None:
        fixes, wheels = (
            (found.fixes and on_first_clock(found.fixes, slips)),
            (found.wheels and on_first_clock(found.wheels, slips)),
        )
        more = [further(reel, own, imu) for reel, own in zip(found.further, given.cameras[1:], strict=True)]
        calibration, films = (
            replace(calibration, more_cameras=tuple(own for _, own in more)),
            [film for film, _ in more],
        )
        frames = _counted(frames, len(order), progress)
        write_bag(out, frames, imu, calibration, delay_ns, encoding, storage, fixes, wheels, films, depth)

    if one_clock:
        clock = measured(len(order))
        frames = as_used(read_frames(footage, order, findings), clock.stamps_ns, clock.input_stamps_ns)
        depth = depth and _on_imu_clock(depth, given, clock)
        write(frames, clock.imu, clock.calibration, 0, clock.slips)
        return Converted(
            len(clock.stamps_ns), len(clock.imu), clock.offsets_s[0], merged(findings, clock.findings), topics
        )

    if found.stated.camera is None:
        evidence = f"{path} has no lens calibration, so the bag's camera_info is empty."
        found.contents.warn("no_lens", evidence, "Give one with --calib FILE.")
    delay_ns = _camera_to_imu_ns(stamps_ns, imu.t_ns, given)
    write(read_frames(footage, order, findings), imu, given, delay_ns)
    apart = _unplayable(np.array([delay_ns * 1e-9]))
    if has_logger and not apart:
        with suppress(InputError, EstimationError):  # the bag is faithful all the same
            apart = _unplayable(measured(int(stamps_ns.searchsorted(stamps_ns[0] + _TRIAL_NS))).offsets_s)
    for reel, own in zip(found.further, given.more_cameras, strict=True):
        if len(reel.order) and own.time_offset_s is None and not (apart or reel.footage.topic):
            evidence = f"The clock of {reel.footage.origin} is not known, so the nodes may be unable to use it."
            apart = [Finding("clocks_apart", evidence, "Convert again with --one-clock.")]
    return Converted(len(order), len(imu), 0.0, findings + apart, topics)


def _counted(frames: Iterator[Frame], count: int, progress: Progress) -> Iterator[Frame]:
    for done, frame in enumerate(frames, 1):
        progress("Converting", done, count)
        yield frame


def _camera_to_imu_ns(stamps_ns: Array, imu_t_ns: Array, calibration: Calibration) -> int:
    """Play images among the IMU samples of their time; on unrelated clocks, start both together."""
    offset_ns = round(1e9 * (calibration.time_offset_s or 0.0))
    overlaps = int(stamps_ns[0]) + offset_ns <= imu_t_ns[-1] and int(stamps_ns[-1]) + offset_ns >= imu_t_ns[0]
    return offset_ns if overlaps else int(imu_t_ns[0] - stamps_ns[0])


def _find_clock(
    frames: Callable[[], Iterator[Frame]],
    frame_count: int,
    imu: ImuSamples,
    given: Calibration,
    settings: Settings,
    mask: Array | None,
    progress: Progress,
) -> _OneClock:
    """Measure the offset, and with it any drift or step of a clock, as a run would."""
    settings = settings.updated({"estimator.hold_calibration": False, "map.enabled": False})
    front = FrontEnd(frames, frame_count, imu, settings, mask, progress)
    inspector = inspected(front, given, settings, progress)[0]
    found, findings, mended = inspector.calibration, inspector.findings, inspector.evidence
    if inspector.case.fit is None:
        findings += [Finding("unshown", "The motion does not show the time offset, so the given one is used.")]
    stamps_ns = first_rows_ns(found, mended.stamps_ns)
    if not np.array_equal(mended.imu.t_ns, front.imu.t_ns):  # only the resampled log has its clock repaired
        imu = mended.imu
    found = replace(found, time_offset_s=0.0, clock_drift=0.0, drift_origin_ns=0)
    return _OneClock(mended.as_input_ns, stamps_ns, imu, found, findings, mended.slips)


def _on_imu_clock(depth: DepthFilm, given: Calibration, clock: _OneClock) -> DepthFilm:
    """Move depth images as those of the first camera at their time."""
    shift_ns, moves_ns = depth_as_driven(depth, given)[1], clock.stamps_ns - clock.input_stamps_ns

    def frames() -> Iterator[DepthFrame]:
        for frame in depth.frames():
            nearest = min(int(clock.input_stamps_ns.searchsorted(frame.stamp_ns + shift_ns)), len(moves_ns) - 1)
            yield replace(frame, stamp_ns=frame.stamp_ns + shift_ns + int(moves_ns[nearest]))

    return DepthFilm(frames, depth.frame_count, replace(depth.calibration, time_offset_s=None, readout_s=None))


def _unplayable(offsets_s: Array) -> list[Finding]:
    """Warn of stamps that are too far apart for the nodes."""
    if abs(worst_s := offsets_s[np.abs(offsets_s).argmax()]) <= _LIVE_REACH_S:
        return []
    evidence = f"The IMU's clock is {worst_s:+.1f} s from the camera's, so `ros2 bag play` alone would give no pose."
    return [Finding("clocks_apart", evidence, "Convert again with --one-clock.")]
