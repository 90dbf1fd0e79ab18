"""What the map gains and costs, and whether it ever takes one place for another."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ct_sfm_ros.benchmark.bench import SETTINGS, Bench, scored, simulated
from ct_sfm_ros.benchmark.revisit import interpolated
from ct_sfm_ros.benchmark.table import Table
from ct_sfm_ros.frontend.tracker import Tracker
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.mapping.atlas import Atlas
from ct_sfm_ros.mapping.mapper import Mapper
from ct_sfm_ros.mapping.pictures import Album, Picture
from ct_sfm_ros.maps import Map
from ct_sfm_ros.pipeline.live import LivePipeline
from ct_sfm_ros.results import Poses
from ct_sfm_ros.sensors import Calibration, Tracks
from ct_sfm_ros.simulation import lookalikes as scenes
from ct_sfm_ros.simulation.clip import Clip
from ct_sfm_ros.simulation.motions import Motion, orbit
from ct_sfm_ros.simulation.scene import Scene, courtyard
from ct_sfm_ros.solver import rig
from ct_sfm_ros.spline.spline import Spline

_FALSE_M, _FALSE_RAD = 0.5, 0.1
_LAP_S, _CORRIDORS_S, _COVERED_S = 24.0, 15.0, (5.0, 8.0)
_PARTS, _AREAS = 6, 10
_SPARSE_HZ = 3.4  # every frame is a picture, which saves rendering the others
_TABLES = ("T_map_place", "axes", "points")


def loops(bench: Bench) -> Iterator[Table]:
    columns = {"Recording": "", "Loops": "d", "Places": "d", "Recognised": "d", "False": "d", "live_map.tum, m": ".3f"}
    table = Table("loops", "The map", columns | {"Coverage, %": ".1f", "CPU with it, over without": ".2f"})
    for name, run in bench.runs(table):
        seconds = []
        for mapper in (None, used := Mapper(imu=partial(replace, run.imu))):
            start_s, pipeline = time.process_time(), LivePipeline(run.calibration, SETTINGS, mapper)
            pipeline.add_imu(run.imu)
            for frame in run.tracks:
                pipeline.add_tracks(frame)
            pipeline.update(finish=True)
            seconds.append(time.process_time() - start_s + run.tracking_s["decode"] + run.tracking_s["track"])
        judged: Sequence[float | None] = (None, None, None)
        if run.truth is not None and run.found.mapped is not None:
            result = scored(run.truth, run.found.mapped.live)
            judged = false_fixes(used, run.truth, run.calibration), result.ate_m, 100 * result.coverage
        ratio = (seconds[1] + run.tracking_s["map"]) / seconds[0]
        table.add(name, len(used.judge.loops), len(used.atlas.places), len(used.judge.fixes), *judged, ratio)
    yield table


def lookalikes(bench: Bench, seeds: int = 50) -> Iterator[Table]:
    columns = {"Scene": "", "Runs": "d", "With a loop": "d", "Pictures recognised": "d", "False": "d"}
    table, counts = Table("lookalikes", "Places that look alike", columns), np.zeros((3, 4), int)
    for seed in range(seeds):
        kind = seed % len(counts)
        clip = corridor_clip(seed) if kind else small_clip(orbit(seed, _LAP_S), scenes.tiled_courtyard(seed))
        mapper = mapped(clip, _COVERED_S if kind == 2 else (0.0, 0.0))
        wrong = false_fixes(mapper, clip.truth, clip.simulation.calibration)
        counts[kind] += 1, bool(mapper.judge.loops), len(mapper.judge.fixes), wrong
    names = "A lap of a courtyard with one tile of paint", "Identical corridors", "The same, with the lens covered"
    for name, row in zip(names, counts.tolist(), strict=True):
        table.add(name, *row)
    yield table


def area(bench: Bench, part_s: float = 300.0) -> Iterator[Table]:
    columns = {"Minutes": "", "Places": "d", "Map, MB": ".1f", "CPU, ms a picture": ".2f"}
    table = Table("area", "The map of a long walk round one courtyard", columns)
    clip = small_clip(orbit(0, _PARTS * part_s + 1.0), courtyard(), _SPARSE_HZ)
    mapper, cpu_s, frames = Mapper(keep_ns=0), 0.0, 0
    for frame, seconds in _followed(clip, mapper):
        cpu_s, frames = cpu_s + seconds, frames + 1
        if frame.stamp_ns * 1e-9 >= (part := len(table.rows) + 1) * part_s:
            minutes = f"{(part - 1) * part_s / 60:.3g}-{part * part_s / 60:.3g}"
            table.add(minutes, len(mapper.atlas.places), mapper.to_map().points.nbytes / 1e6, 1e3 * cpu_s / frames)
            cpu_s, frames = 0.0, 0
    yield table

    table = Table("lookup", "Looking a place up", {"Courtyards": "d", "Places": "d", "Found, %": ".0f", "ms": ".1f"})
    maps = [mapped(small_clip(orbit(seed, _LAP_S), courtyard(seed), _SPARSE_HZ)).to_map() for seed in range(_AREAS)]
    visit = small_clip(orbit(_AREAS, _LAP_S), courtyard(0), _SPARSE_HZ)
    frames_seen = [frame for frame, _ in _followed(visit, Mapper()) if frame.picture is not None]
    spline = Spline.fit("split", visit.truth.t_ns, visit.truth.T_world_imu, 0.05, 0.05)
    for count in (1, _AREAS):
        atlas, start_s = Atlas(side_by_side(maps[:count])), time.process_time()
        pictures = (Picture(frame, spline, visit.simulation.calibration) for frame in frames_seen)
        found = [atlas.far(picture, np.eye(4), atlas.saved, lambda *_: True) is not None for picture in pictures]
        table.add(count, atlas.saved, 100 * float(np.mean(found)), 1e3 * (time.process_time() - start_s) / len(found))
    yield table


def false_fixes(mapper: Mapper, truth: Poses, calibration: Calibration) -> int:
    """Count the recognised pictures whose pose against their place is far from the true one."""
    wrong = 0
    for fix in mapper.judge.fixes:
        place = mapper.atlas.places[fix.place]
        assert place.frame is not None and place.T_place_imu is not None
        t_ns = np.array([sum(rig.frame_span_ns(calibration, place.frame.stamp_ns)) // 2, fix.t_ns])
        if truth.t_ns[0] <= t_ns[0] and t_ns[1] <= truth.t_ns[-1]:
            then, now = interpolated(truth, t_ns)
            error = rotations.invert(now) @ then @ rotations.invert(place.T_place_imu) @ fix.T_place_imu
            shift_m, turn_rad = np.linalg.norm([error[:3, 3], rotations.log(error[:3, :3])], axis=1)
            wrong += bool(shift_m > _FALSE_M or turn_rad > _FALSE_RAD)
    return wrong


def small_clip(motion: Motion, scene: Scene, frame_rate_hz: float = 7.5) -> Clip:
    """Return a clip that is quick to render, at 320x180."""
    simulation = simulated(motion, scene.seed)
    small = replace(simulation.calibration, camera=simulation.calibration.camera.resized(320, 180))
    return Clip(replace(simulation, calibration=small, frame_rate_hz=frame_rate_hz), scene)


def corridor_clip(seed: int) -> Clip:
    return small_clip(scenes.down_the_corridors(seed, _CORRIDORS_S), scenes.twin_corridors(seed))


def mapped(clip: Clip, covered_s: tuple[float, float] = (0.0, 0.0)) -> Mapper:
    """Return the mapper after a live run."""
    mapper = Mapper(imu=lambda: clip.simulation.imu)
    for _ in _followed(clip, mapper, covered_s):
        pass
    return mapper


def _followed(
    clip: Clip, mapper: Mapper, covered_s: tuple[float, float] = (0.0, 0.0)
) -> Iterator[tuple[Tracks, float]]:
    """Yield each frame of a live run, and the CPU seconds that it took after rendering."""
    calibration, imu, album = clip.simulation.calibration, clip.simulation.imu, Album()
    tracker, pipeline, fed = Tracker(SETTINGS.tracker, calibration), LivePipeline(calibration, SETTINGS, mapper), 0
    for frame in clip.frames():
        start_s, upto = time.process_time(), int(imu.t_ns.searchsorted(frame.stamp_ns + 10**8))
        tracker.add_imu(imu[fed:upto])
        pipeline.add_imu(imu[fed:upto])
        if covered_s[0] <= frame.stamp_ns * 1e-9 < covered_s[1]:
            frame = replace(frame, gray=np.zeros_like(frame.gray))
        tracks, fed = album.add(frame, tracker.track(frame)), upto
        pipeline.add_tracks(tracks)
        pipeline.update()
        yield tracks, time.process_time() - start_s


def side_by_side(maps: Sequence[Map]) -> Map:
    T_map_place, axes, points = (np.concatenate([getattr(part, name) for part in maps]) for name in _TABLES)
    counts = np.array([len(part.axes) for part in maps])
    points["place"] += np.repeat(np.cumsum(counts) - counts, [len(part.points) for part in maps])
    T_map_place[:, 0, 3] += np.repeat(100.0 * (1 + np.arange(len(maps))), counts)
    return Map.of(T_map_place, axes, points, Map().links)
