"""What the estimator reports, with a worker that solves nothing and a clock in the test's hands."""

import time
from types import SimpleNamespace

import numpy as np
import pytest

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.results import Phase, Status
from ct_sfm_ros.sensors import ImuSamples, Tracks
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.simulation.rigs import action_rig
from ct_sfm_ros.streaming.estimation import Estimation
from ct_sfm_ros.streaming.health import Health
from ct_sfm_ros.streaming.worker import Update, Worker
from ct_sfm_ros.wheels.samples import WheelSamples

SIZE = (640, 360)


def at(t_s):
    return np.array([round((1000 + t_s) * 1e9)])


def frame(t_s):
    return Tracks(int(at(t_s)[0]), np.empty(0, np.uint32), np.empty((0, 2), np.float32))


class Run:
    def __init__(self, monkeypatch):
        self.now_s, self.phase, self.news, self.resets = 0.0, Phase.STARTING, [], -1
        monkeypatch.setattr(time, "monotonic", lambda: 100.0 + self.now_s)
        monkeypatch.setattr(Worker, "poll", lambda _: self.turn())
        self.health = Health(lambda _: None)
        host = SimpleNamespace(health=self.health, wake=None, on_reset=self.on_reset, T_imu_base=lambda: None)
        self.estimation = Estimation(Settings(), 0.0, host)
        self.estimation.worker.start(action_rig())

    def on_reset(self):
        self.resets += 1

    def turn(self):
        news, self.news = self.news, []
        return Update(0, [], Status(self.phase, ""), action_rig(), news, 0.0, action_rig())

    def play(self, seconds, camera=lambda t_s: t_s, imu=lambda t_s: t_s, wheels=lambda t_s: t_s):
        """Each stream is the stamp that arrives at a time, or None. Return the kinds of finding at the end."""
        for step in range(1, 20 * seconds + 1):
            self.now_s += 0.05
            if imu:
                self.estimation.add_imu(ImuSamples(at(imu(self.now_s)), np.zeros((1, 3)), np.ones((1, 3))))
            if wheels:
                self.estimation.add_wheels(WheelSamples(at(wheels(self.now_s)), np.zeros((1, 2)), np.eye(4)))
            if camera:
                self.estimation.add_tracks(frame(camera(self.now_s)), SIZE)
            self.estimation.worker.frames.start_with_newest(0)
            self.estimation.poll()
            if step % 20 == 0:
                self.values = self.estimation.inspect()
        return {finding.kind for finding in self.health.findings}


@pytest.fixture
def run(monkeypatch):
    return Run(monkeypatch)


@pytest.mark.parametrize(("stream", "node"), [("camera", "tracker"), ("imu", "imu_buffer")])
def test_a_stream_that_falls_behind_is_a_backlog_and_not_another_clock(run, stream, node):
    assert run.play(10, **{stream: lambda t_s: 0.3 * t_s}) == {"backlog"}
    assert node in str(run.health.findings[0])
    assert run.play(2) == set()


def test_stamps_that_begin_apart_or_leap_apart_are_another_clock(run):
    assert run.play(4, camera=lambda t_s: t_s - 30) == {"clocks"}
    assert run.play(2) == set()
    assert run.play(4, camera=lambda t_s: t_s + 30) == {"clocks"}


def test_the_wheels_are_blamed_for_their_own_clock_only_and_only_while_they_read(run):
    assert run.play(2) == run.play(6, imu=None) == run.play(2) == set()
    assert run.play(3, wheels=lambda t_s: t_s + 30) == {"wheel_clock"}
    assert run.play(2, wheels=None) == set()


def test_tracking_with_nothing_solved_is_an_error_that_names_the_stream(run):
    run.play(2)
    run.phase = Phase.TRACKING
    assert run.play(4, camera=None) == {"stalled"} and run.values["state"] == "stalled"
    assert "the tracks have stopped" in str(run.health.findings[0])


def test_every_repair_stays_until_a_reset_and_a_passing_event_fades(run):
    kinds = ["time_offset", "readout", "wheel_unit", "lens", "frame_rate"]
    run.news = [*(Finding(kind, "Repaired.") for kind in kinds), Finding("wheel_unit", "And the turn.")]
    run.news.append(Finding("imu_gap", "A gap.", span_ns=(0, 1)))
    assert run.play(12) == set(kinds) and len(run.health.findings) == len(kinds) + 1
    run.estimation.reset()
    assert run.health.findings == []


def test_one_frame_of_another_size_is_refused_and_a_lasting_size_starts_afresh(run):
    for _ in range(4):
        run.play(1)
        with pytest.raises(InputError, match="320x180 among others of 640x360"):
            run.estimation.add_tracks(frame(run.now_s + 0.01), (320, 180))
    assert run.resets == 0
    run.play(1)
    run.health.sift("tracks", lambda k: run.estimation.add_tracks(frame(run.now_s + k), (320, 180)), (0.1, 0.2, 0.3))
    assert (run.resets, run.estimation.image_sizes) == (1, {0: (320, 180)})


def test_an_estimator_that_keeps_failing_starts_afresh(run):
    run.turn = lambda: 1 / 0
    run.health.sift("step", lambda _: run.estimation.poll(), range(10))
    assert run.resets == 1 and "ZeroDivisionError" in str(run.health.findings[0])


def test_extra_tracks_with_stray_stamps_never_reach_the_solver(run):
    run.play(1)
    for t_s in (0.7, -500.0, 0.8, 500.0, 0.8, 0.9):
        run.estimation.add_extra(frame(t_s))
    assert [tracks.stamp_ns for tracks in run.estimation.worker.scenery.extra] == [
        at(t_s)[0] for t_s in (0.7, 0.8, 0.9)
    ]


def test_a_tracker_that_drops_frames_to_shorten_its_backlog_is_on_no_other_clock(run):
    run.play(2)
    assert "backlog" in run.play(12, camera=lambda t_s: 2.0 + 0.2 * (t_s - 2.0))
    kinds = run.play(4, camera=lambda t_s: t_s - 3.0)
    assert "backlog" in kinds and "clocks" not in kinds
