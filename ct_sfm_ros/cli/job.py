"""What `run` and `demo` both do: reconstruct a recording, write the results and sum them up."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import click

from ct_sfm_ros.cli import common
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.ply import write_ply
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.geometry.rotations import invert
from ct_sfm_ros.gnss.placing import with_placement
from ct_sfm_ros.inputs.recording import Recording
from ct_sfm_ros.maps import Map
from ct_sfm_ros.outputs.folder import pose_times_ns, summarize, write_results, write_summary
from ct_sfm_ros.outputs.report.page import write_report
from ct_sfm_ros.outputs.report.series import Series
from ct_sfm_ros.pipeline.recording import reconstruct
from ct_sfm_ros.results import Cloud, Comparison, Poses, Reconstruction
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.simulation.scoring import alignment, score
from ct_sfm_ros.verdict.grade import headline, judge

_FEW_DENSE_POINTS = 100


@dataclass(frozen=True)
class Job:
    path: Path  # of the input
    out: Path
    settings: Settings
    refine: bool = True
    dense: bool = False
    truth: Poses | None = None  # for the report only; if None, the input's groundtruth.tum
    saved_map: Map | None = None

    def run(self, recording: Recording) -> tuple[Reconstruction, Cloud | None]:
        found = self._reconstruct(recording)
        write_results(self.out, found, recording.source)
        with _keeping_the_trajectory(self.out):
            cloud = None
            if self.dense:
                found, cloud = self._densify(recording, found)
            comparison = self._compare(found)
            dense_points = {} if cloud is None else {"dense_points": len(cloud)}
            write_summary(self.out, summarize(found, recording.source, comparison) | dense_points)
            write_report(self.out / "report.html", found, self.path.resolve(), cloud, comparison)
        common.print_warnings(found.warnings)
        common.print_rows(self._summary(found, cloud, comparison))
        return found, cloud

    def _reconstruct(self, recording: Recording) -> Reconstruction:
        try:
            common.ensure_compiled()
            with common.progress_bar() as progress:
                found = reconstruct(
                    recording.frames,
                    recording.frame_count,
                    recording.imu,
                    recording.calibration,
                    self.settings,
                    mask=recording.mask,
                    saved_map=self.saved_map,
                    refine=self.refine,
                    progress=progress,
                )
        except Exception:
            common.print_warnings(recording.warnings)  # they may well explain the failure
            raise
        if recording.fixes is not None:
            found = with_placement(found, pose_times_ns(found.trajectory, found.frame_times_ns), recording.fixes)
        return replace(found, findings=list(dict.fromkeys(recording.findings + found.findings)))

    def _densify(self, recording: Recording, found: Reconstruction) -> tuple[Reconstruction, Cloud]:
        from ct_sfm_ros.dense.densify import densify, is_compiled

        if not is_compiled():
            click.echo("Compiling the kernel of the dense cloud. This happens once and takes a few seconds.", err=True)
        start_s = time.process_time()
        with common.progress_bar() as progress:
            cloud = densify(recording.frames(), found, self.settings.dense, recording.mask, progress)
        found = replace(found, cpu_s=found.cpu_s | {"dense": time.process_time() - start_s})
        if len(cloud) < _FEW_DENSE_POINTS:
            advice = "Move the camera further, past textured surfaces, or raise dense.max_depth_sigma."
            sparse = Finding("dense", f"The dense cloud has only {len(cloud)} points.", advice)
            found = replace(found, findings=[*found.findings, sparse])
        write_ply(self.out / "dense.ply", cloud)
        return found, cloud

    def _compare(self, found: Reconstruction) -> Comparison | None:
        beside = self.path / "groundtruth.tum"
        if self.truth is None and not beside.is_file():
            return None
        try:
            return compare(found, self.truth or read_tum(beside))
        except InputError as error:
            click.echo(f"The report shows no ground truth. {error}", err=True)
            return None

    def _summary(
        self, found: Reconstruction, cloud: Cloud | None, comparison: Comparison | None
    ) -> Iterator[tuple[str, object]]:
        summary, calibration = summarize(found), found.calibration
        yield (
            "Tracked",
            f"{summary['frames_tracked']:,} of {summary['frames']:,} frames, {Series(found).length_m:.1f} m",
        )
        yield "Landmarks", f"{len(found.landmarks):,}, reprojected within {found.reprojection_rms_px:.2f} px RMS"
        if found.mapped is not None:
            yield "Map", f"{len(found.mapped.map.axes):,} places, loops closed: {summary['loops']}"
        if cloud is not None:
            yield "Dense cloud", f"{len(cloud):,} points"
        offset_ms, readout_ms = 1e3 * (calibration.time_offset_s or 0.0), 1e3 * (calibration.readout_s or 0.0)
        yield "Timing", f"offset {offset_ms:.2f} ms, readout {readout_ms:.2f} ms"
        yield from (("Note", note) for note in found.notes)
        if comparison is not None:
            scale, tilt = f"{100 * comparison.scale_error:+.2f} %", f"{comparison.tilt_deg:.2f} deg"
            yield "Error", f"ATE {comparison.ate_m:.4f} m, scale {scale}, tilt {tilt}, against the ground truth"
        yield "CPU", ", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in found.cpu_s.items())
        yield "Report", self.out / "report.html"
        verdict = judge(found, comparison)
        yield "Verdict", f"{headline(found, verdict)}. {verdict.reason}"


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


@contextmanager
def _keeping_the_trajectory(out: Path) -> Iterator[None]:
    try:
        yield
    except BaseException:
        click.echo(f"The trajectory and the landmarks are complete in {out}, but the report is not written.", err=True)
        raise
