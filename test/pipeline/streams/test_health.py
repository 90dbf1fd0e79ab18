import time

from ct_sfm_ros.findings import Finding
from ct_sfm_ros.pipeline.streams.health import Health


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
