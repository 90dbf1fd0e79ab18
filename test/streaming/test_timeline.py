from itertools import pairwise

import pytest

from ct_sfm_ros.streaming.timeline import FrameQueue, RigQueue, Stream, Streams, interleaved

restarts = []


@pytest.fixture(autouse=True)
def forget_restarts():
    restarts.clear()


def admit(stream, *times_s):
    before = len(restarts)
    return stream.admit([(round(t_s * 1e9), t_s) for t_s in times_s]), len(restarts) > before


def test_one_stray_stamp_in_either_direction_is_dropped_without_a_restart():
    stream = Stream(restarts.append)
    assert admit(stream, 10.0, 10.1, 2.0, 10.2, 99.0, 10.3) == ([10.0, 10.1, 10.2, 10.3], False)
    assert stream.strays == 2


def test_a_loop_restarts_once_and_loses_nothing_of_the_second_pass():
    stream = Stream(restarts.append)
    admit(stream, 10.0, 10.1)
    assert admit(stream, 10.2, 2.0, 2.1) == ([10.2], False)
    assert admit(stream, 2.2, 2.3) == ([2.0, 2.1, 2.2, 2.3], True)
    assert admit(stream, 2.4) == ([2.4], False)
    assert "8.2 s" in restarts[0]


def test_a_gap_is_no_restart():
    assert admit(Stream(restarts.append), 1.0, 6.0, 6.1, 6.2) == ([1.0, 6.0, 6.1, 6.2], False)


def test_repeats_are_dropped_only_where_order_matters():
    assert admit(Stream(restarts.append), 1.0, 1.2, 1.2, 1.1, 1.3)[0] == [1.0, 1.2, 1.3]
    assert admit(Stream(restarts.append, ordered=False), 1.0, 1.2, 1.1, 1.3)[0] == [1.0, 1.2, 1.1, 1.3]


def paired_at(t_s):
    streams = Streams(restarts.append)
    first, second = streams.imu, streams.frames
    admit(first, t_s)
    admit(second, t_s)
    return first, second


def test_two_streams_restart_once_and_the_slower_one_brings_nothing_stale():
    imu, images = paired_at(10.0)
    assert admit(imu, 0.0, 0.1, 0.2)[1]
    assert admit(images, 10.1, 10.2) == ([], False)
    assert admit(images, 0.0, 0.1, 0.2) == ([0.0, 0.1, 0.2], False)
    assert admit(imu, 0.3) == ([0.3], False)


def test_a_stream_that_does_not_follow_its_partner_back_is_heard_again():
    imu, images = paired_at(10.0)
    admit(imu, 0.0, 0.1, 0.2)
    assert admit(images, 10.9, 11.8, 12.7, 13.6, 13.7)[0] == [13.6, 13.7]


def test_a_short_burst_loses_no_frame():
    queue = FrameQueue(patience=8)
    for frame in range(8):
        queue.put(frame)
    assert [queue.take() for _ in range(8)] == list(range(8))
    assert queue.dropped == 0


def test_lasting_overload_drops_frames_evenly_and_counts_them():
    queue, taken = FrameQueue(patience=8), []
    for frame in range(3000):
        queue.put(frame)
        if frame % 3 == 0:
            taken.append(queue.take())
    assert len(queue) <= 24
    assert max(b - a for a, b in pairwise(taken)) == 3
    assert queue.dropped + len(taken) + len(queue) == 3000


def test_a_queue_that_nobody_empties_stays_bounded():
    queue = FrameQueue(patience=8)
    for frame in range(1000):
        queue.put(frame)
    assert (len(queue), queue.dropped) == (40, 960)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_a_loop_is_announced_once_and_costs_a_further_camera_nothing_whichever_jumps_first(order):
    restarts, admitted = [], []
    streams = Streams(restarts.append)
    for lap in range(2):
        for k in range(50):
            for camera in order:
                admitted += streams.admit_frame(k * 10**8, (lap, k, camera), camera)
    assert len(restarts) == 1 and [k for lap, k, camera in admitted if lap and camera] == [*range(50)]


def test_an_overload_thins_both_of_a_pair_alike():
    queue = RigQueue(4)
    for k, camera in interleaved([[(k, camera) for k in range(12)] for camera in (0, 1)]):
        queue.put((k, camera), camera)
    taken = [queue.take() for _ in range(8)]
    assert taken == [(k, camera) for k in (2, 5, 7, 8) for camera in (0, 1)] and queue.dropped == 10


def test_a_further_cameras_own_jump_starts_nothing_afresh():
    streams = Streams(pytest.fail)
    for k in range(100):
        streams.admit_frame(k % 50 * 10**8, k, camera=1)
        assert streams.admit_frame(k * 10**8, k) == [k]


@pytest.mark.parametrize("phase", range(3))
def test_an_overloaded_queue_drops_the_minor_frames(phase):
    queue, taken = FrameQueue(20), []
    for k in range(600):
        queue.put(k)
        if k % 3 == 0:
            taken.append(queue.take(is_minor=lambda frame: frame % 3 != phase))
    assert {frame % 3 for frame in taken[-100:]} == {phase} and len(queue) < 50
