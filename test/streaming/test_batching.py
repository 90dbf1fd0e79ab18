"""A camera's requests and the IMU's batches, on a clock in the test's hands."""

import numpy as np
import pytest

from ct_sfm_ros.frontend.resampler import Resampler
from ct_sfm_ros.sensors import ImuSamples
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.streaming.batching import Batching, Forecast

MS = 1_000_000


def play(needed_ns, imu_hz=1000, speed=1, is_prompt=False):
    """Return each image's wait past the earliest batch possible, the times of the batches, and the requests."""
    t_ns = np.arange(0, needed_ns[-1] + 200 * MS, 10**9 // imu_hz)
    imu = ImuSamples(t_ns, *np.random.default_rng(0).normal(0, 0.01, (2, len(t_ns), 3)))
    eager, resampler = Resampler(Settings().resampler), Resampler(Settings().resampler)
    possible_ns = np.maximum.accumulate([max(eager.push(imu[k : k + 1]).t_ns, default=0) for k in range(len(imu))])
    batching, requests, batches, images = Batching(resampler.lacking_ns), [], [(0, 0)], list(needed_ns)
    forecast = Forecast(lambda times_ns: (requests.append(times_ns), batching.want(times_ns, now_s)))
    seen = taken = 0
    for now_ns in range(0, t_ns[-1], MS // 2):
        now_s = 1e-9 * now_ns / speed
        if is_prompt:
            batching.want([], now_s)
        if images and images[0] <= now_ns:
            forecast.add(int(images.pop(0)), batches[-1][1])
        if now_s >= batching.due_s:
            before, seen = seen, t_ns.searchsorted(now_ns, "right")
            if batching.is_ready(int(t_ns[seen - 1]) if seen > before else None, now_s):
                sent_ns, taken = max(resampler.push(imu[taken:seen]).t_ns.tolist(), default=None), seen
                batching.sent(sent_ns)
                batches += [(now_ns, sent_ns)] if sent_ns else []
    at_ns, until_ns = np.array(batches).T
    waits_ns = at_ns[until_ns.searchsorted(needed_ns)] - t_ns[possible_ns.searchsorted(needed_ns)]
    return waits_ns / speed, at_ns[at_ns > needed_ns[0]], requests


def images_ns(jitter_ns=0):
    return 400 * MS + np.arange(90) * 33_366_667 + np.random.default_rng(1).integers(-jitter_ns, jitter_ns + 1, 90)


@pytest.mark.parametrize(("imu_hz", "speed"), [(1000, 1), (200, 1), (1000, 4)])
def test_a_steady_camera_gets_one_batch_an_image_in_time_and_seldom_asks(imu_hz, speed):
    waits_ns, batches_ns, requests = play(images_ns(), imu_hz, speed)
    assert np.median(waits_ns) <= MS and waits_ns.max() <= 5.5 * MS
    assert len(batches_ns) <= 97 and len(requests) <= 10


@pytest.mark.parametrize("jitter_ns", [MS // 20, MS // 2, 10 * MS])
def test_a_camera_whose_stamps_jitter_is_served_in_time_too(jitter_ns):
    waits_ns, batches_ns, _ = play(images_ns(jitter_ns))
    assert np.median(waits_ns) <= MS and waits_ns.max() <= 5.5 * MS and len(batches_ns) <= 135


def test_the_next_image_is_foreseen_only_for_a_steady_camera():
    forecast = Forecast(lambda _: None)
    for needed_ns in images_ns()[:10].tolist():
        forecast.add(needed_ns, 0)
    assert forecast.next_ns == pytest.approx(images_ns()[10], abs=MS)
    forecast.add(needed_ns + 45 * MS, 0)
    assert forecast.next_ns is None


def test_prompt_batches_are_at_most_20_ms_apart():
    assert np.diff(play(images_ns(), is_prompt=True)[1]).max() <= 20.5 * MS
