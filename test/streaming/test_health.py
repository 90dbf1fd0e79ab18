import time

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.findings import Finding
from ct_sfm_ros.streaming.health import Health


def test_an_event_fades_and_a_problem_or_a_repair_stays_with_one_line_in_the_log(monkeypatch):
    log, now_s = [], time.monotonic()
    health = Health(log.append)
    health.notice([Finding("imu_gap", "A gap.")])
    health.keep([Finding("lens", "The lens was repaired.")])
    for seconds in (5, 6):
        health.hold("clocks", f"They differ by {seconds} s.", "error")
    assert [finding.kind for finding in log] == ["imu_gap", "lens", "clocks"]
    monkeypatch.setattr(time, "monotonic", lambda: now_s + 3600)
    assert [str(finding) for finding in health.findings] == ["They differ by 6 s.", "The lens was repaired."]
    health.hold("clocks", None)
    health.forget_kept()
    assert health.findings == []


def test_a_bad_message_is_left_out_and_is_an_error_only_until_a_good_one_or_for_a_while(monkeypatch):
    log, now_s = [], time.monotonic()
    health = Health(log.append)

    def read(number):
        if number < 0:
            raise InputError("It is negative.")
        return 6 // number

    def levels(*numbers):
        return health.sift("/numbers", read, numbers), [finding.severity for finding in health.findings]

    assert levels(1, -1) == ([6], ["error"]) and levels() == ([], ["error"])
    assert levels(2) == ([3], ["note"])
    assert levels(*50 * [0, 3]) == (50 * [2], ["warning"])
    assert [str(finding) for finding in log] == ["A message on /numbers was left out. It is negative."]
    assert levels(0) == ([], ["error"]) and "ZeroDivisionError" in str(health.findings[0])
    monkeypatch.setattr(time, "monotonic", lambda: now_s + 11)
    assert health.findings == []


def test_a_count_is_shown_for_as_long_as_it_grows(monkeypatch):
    log = []
    health = Health(log.append)
    for now_s in range(60):
        monkeypatch.setattr(time, "monotonic", lambda now_s=now_s: float(now_s))
        health.count("overload", 100 + min(now_s, 40), "frames were dropped.")
        assert bool(health.findings) == (now_s < 50)
    assert len(log) == 1
