"""The method for a recording: every step, in order. One that few runs ask for is imported when they do."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.calibration.clocks.steps import on_first_clock
from ct_sfm_ros.maps import Map
from ct_sfm_ros.pipeline.draft import Draft
from ct_sfm_ros.pipeline.front import FrontEnd, Tracked
from ct_sfm_ros.results import Progress, Reconstruction, no_progress
from ct_sfm_ros.sensors import Calibration, DepthFilm, Film, Fixes, Frame, ImuSamples, PictureLog
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.spline.trajectory import pose_times_ns
from ct_sfm_ros.wheels.samples import WheelSamples

Keep = Callable[[Callable[[], Reconstruction]], None]  # before each long step, is handed a way to what is made so far


def reconstruct(
    frames: Callable[[], Iterator[Frame]],
    frame_count: int,
    imu: ImuSamples,
    given: Calibration,
    settings: Settings,
    *,
    more_films: Sequence[Film] = (),
    depth: DepthFilm | None = None,
    mask: Array | None = None,
    wheels: WheelSamples | None = None,
    picture_log: PictureLog | None = None,
    saved_map: Map | None = None,
    fixes: Fixes | None = None,
    refine: bool = True,
    dense: bool = False,
    mesh: bool = False,
    grid: bool = False,
    progress: Progress = no_progress,
    keep: Keep = lambda _: None,
) -> Reconstruction:
    """Turn images and raw IMU samples into a trajectory and clouds."""
    front = FrontEnd(frames, frame_count, imu, settings, mask, progress, wheels, picture_log, more_films)
    front.depth = depth
    found = solve(front, given, settings, saved_map=saved_map, fixes=fixes, refine=refine, progress=progress, keep=keep)
    if dense or mesh or grid:
        from ct_sfm_ros.pipeline.model import with_model

        keep(lambda: found)
        with front.timed("dense"):
            films = [Film(frames, frame_count), *more_films]
            found = with_model(found, films, settings, mask, progress, dense=dense, mesh=mesh, grid=grid)
    return replace(found, cpu_s=found.cpu_s | front.timed)


def solve(
    front: Tracked,
    given: Calibration,
    settings: Settings,
    *,
    saved_map: Map | None = None,
    fixes: Fixes | None = None,
    refine: bool = True,
    progress: Progress = no_progress,
    keep: Keep = lambda _: None,
) -> Reconstruction:
    """Turn tracks into a trajectory and landmarks, and judge them."""
    draft = Draft.estimated(front, given, settings, progress)
    keep(draft.reconstruction)
    if settings.map.enabled:
        draft.follow_map(saved_map)
    if refine:
        draft.refine(progress)
        keep(draft.reconstruction)
    if settings.map.enabled:
        draft.close_loops()
    found = draft.examined()
    if fixes is not None:
        from ct_sfm_ros.gnss.placing import with_placement

        t_ns, fixes = pose_times_ns(found.trajectory, found.all_frame_times_ns), on_first_clock(fixes, draft.slips)
        found = with_placement(found, t_ns, fixes, settings.calibrate.repair, may_scale=not draft.is_in_saved_map)
    return found
