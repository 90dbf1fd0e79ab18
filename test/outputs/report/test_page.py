import base64
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from support.browser import offline_chromium, open_report
from support.true_run import small_rig, true_reconstruction

from ct_sfm_ros.findings import Finding
from ct_sfm_ros.outputs.folder import summarize
from ct_sfm_ros.outputs.report.charts import tracking_chart
from ct_sfm_ros.outputs.report.page import write_report
from ct_sfm_ros.outputs.report.scene import coarsened
from ct_sfm_ros.outputs.report.series import Series
from ct_sfm_ros.results import FREE, OCCUPIED, Biases, Cloud, Comparison, Grid, Mesh, Seen, Sightings
from ct_sfm_ros.sensors import Frame
from ct_sfm_ros.simulation import motions
from ct_sfm_ros.simulation.simulator import Simulation
from ct_sfm_ros.simulation.vehicle import drive, wheel_readings
from ct_sfm_ros.verdict.grade import judge

AWKWARD = '<b id="injected">R&amp;D "$plotly" {0} <!-- <script> åäö'
SIMULATION = Simulation(
    motions.walk(0, 4.0),
    small_rig(accel_scale=1.05),
    exact=True,
    start_ns=1_700_000_000 * 10**9,
    gyro_bias_rad_s=(0.02, 0.0, -0.03),
    accel_bias_m_s2=(0.3, -0.2, 0.0),
    features=40,
)


@pytest.fixture(scope="module")
def found():
    return true_reconstruction(SIMULATION)


def compared(ate_m):
    return Comparison(SIMULATION.truth, ate_m, 0.0, 0.1, None)


def test_the_page_draws_offline_turns_and_keeps_names_as_text(tmp_path):
    warning = f"Topic {AWKWARD}</script></li> is silent."
    findings = [Finding("test", warning), Finding("test", "Estimated.", severity="note")]
    found = replace(true_reconstruction(SIMULATION, [(0.0, 2.0), (2.5, 4.0)]), findings=findings)
    write_report(tmp_path / "report.html", found, Path("/data", AWKWARD), comparison=compared(0.01))
    with offline_chromium() as browser:
        from selenium.webdriver import ActionChains

        assert open_report(browser, tmp_path / "report.html") == []
        assert browser.find_element("tag name", "h1").text == AWKWARD
        assert browser.find_element("id", "warnings").text == warning
        assert browser.find_element("id", "notes").text == "Note: Estimated."
        assert not browser.find_elements("id", "injected")
        assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
        for name in ("truth", "motion", "tracking", "gyro", "accel", "spectrum", "biases", "time"):
            assert browser.find_elements("css selector", f"#{name} .trace path"), name

        scene = browser.find_element("id", "scene")

        def path_pixels():
            bgr = cv2.imdecode(np.frombuffer(scene.screenshot_as_png, np.uint8), cv2.IMREAD_COLOR)
            return (np.abs(bgr[:, 200:] - np.array([0x8B, 0x3D, 0xFF])) < 12).all(axis=2)

        before = path_pixels()
        ActionChains(browser).click_and_hold(scene).move_by_offset(20, 0).move_by_offset(250, 30).release().perform()
        assert before.sum() > 30 and (before & ~path_pixels()).sum() > 0.5 * before.sum()


def span_ns(start_s, end_s):
    return SIMULATION.start_ns + round(start_s * 1e9), SIMULATION.start_ns + round(end_s * 1e9)


def test_doubts_come_first_and_each_finding_with_a_time_is_shaded_and_pictured(found, tmp_path):
    findings = [
        Finding("test", "Estimated.", severity="note"),
        Finding("test", "Before the first frame.", span_ns=span_ns(-9, -8)),
        Finding("image_gap", "Blind.", span_ns=span_ns(2.5, 3.5)),
        Finding("test", AWKWARD, span_ns=span_ns(1.0, 1.4), is_doubt=True),
    ]
    found = replace(found, findings=findings, tracks=SIMULATION.tracks, wheels=wheel_readings(SIMULATION))

    def frames_at(stamps_ns, _):  # its grey tells its time
        return [Frame(t, np.full((180, 320), 20 * (t - SIMULATION.start_ns) * 1e-9, np.uint8)) for t in stamps_ns]

    write_report(tmp_path / "report.html", found, Path("walk"), frames_at=frames_at)
    with offline_chromium("disable-3d-apis") as browser:
        assert open_report(browser, tmp_path / "report.html") == []
        items = [(li.text, li.get_attribute("data-number")) for li in browser.find_elements("css selector", "li")]
        assert items == [
            (f"Doubt: {AWKWARD}", "1"),
            ("Before the first frame.", None),
            ("Blind.", "2"),
            ("Note: Estimated.", None),
        ]
        assert not browser.find_elements("id", "injected")
        assert browser.find_element("tag name", "figcaption").text.endswith(AWKWARD)
        for name in ("motion", "tracking", "wheels", "gyro", "accel", "biases"):
            assert [mark.text for mark in browser.find_elements("css selector", f"#{name} .annotation")] == ["1", "2"]
            shades = browser.execute_script(f"return document.getElementById('{name}').layout.shapes")
            spans_s = [(shade["x0"], shade["x1"]) for shade in shades if "name" in shade]
            np.testing.assert_allclose(spans_s, [(1.0, 1.4), (2.5, 3.5)], atol=0.05)
        images = browser.find_elements("css selector", "#pictures img")
        assert [image.get_property("naturalWidth") > 0 for image in images] == [True, True]
        for image, t_s, is_used in zip(images, (1.2, 3.0), (True, False), strict=True):
            jpeg = base64.b64decode(image.get_attribute("src").partition(",")[2])
            blue, green, red = cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR).astype(int).T
            assert np.median(blue) == pytest.approx(20 * t_s, abs=2)
            assert np.sum((green - red) * (1 if is_used else -1) > 40) > 200
        assert "Time tracked\n74 %" in browser.find_element("class name", "figures").text


def sheet(side, z_m=0.0):
    """Return a square of 8 m that faces up, red where x is negative and otherwise blue."""
    x, y = np.meshgrid(*2 * [np.linspace(-4.0, 4.0, side)])
    k = np.arange(side**2).reshape(side, side)[:-1, :-1].reshape(-1, 1)
    triangles = np.vstack([k + np.array([0, 1, side]), k + np.array([1, side + 1, side])])
    rgb = np.where(x.reshape(-1, 1) < 0, (200, 0, 0), (0, 0, 200)).astype(np.uint8)
    return Mesh(np.column_stack([x.ravel(), y.ravel(), np.full(side**2, z_m)]), rgb, triangles)


@pytest.mark.parametrize("has_webgl", [False, pytest.param(True, marks=pytest.mark.long)])
def test_mesh_and_grid_are_drawn_and_two_clicks_on_either_measure_a_distance(found, tmp_path, has_webgl):
    cells = np.full((100, 160), FREE, np.int8)
    cells[80:, 140:] = OCCUPIED  # about x = 3.5 m, y = 2.5 m
    found = replace(found, mesh=sheet(41, -1.0), grid=Grid(cells, (-4.0, -2.0), 0.05), scale_sigma=0.05)
    write_report(tmp_path / "report.html", found, Path("walk"))
    with offline_chromium(*["disable-3d-apis"] * (not has_webgl)) as browser:
        from selenium.webdriver import ActionChains
        from selenium.webdriver.support.wait import WebDriverWait

        def picture(plot):
            return cv2.imdecode(np.frombuffer(plot.screenshot_as_png, np.uint8), cv2.IMREAD_COLOR).astype(int)

        def click_amid(plot, mask):
            """Return where the ruler's new end is."""
            ends, wait = lambda: browser.execute_script("return arguments[0].data.at(-1)", plot), WebDriverWait
            count, (v, u) = len(ends()["x"]), np.median(np.argwhere(mask), axis=0) - np.array(mask.shape) / 2
            browser.execute_script("window.over = false; arguments[0].once('plotly_hover', () => (over = true))", plot)
            ActionChains(browser).move_to_element_with_offset(plot, round(u), round(v)).perform()
            wait(browser, 60, 0.1).until(lambda _: browser.execute_script("return over"))
            ActionChains(browser).click().perform()
            wait(browser, 60, 0.1).until(lambda _: len(ends()["x"]) != count)
            return np.array([ends()[axis][-1] or 0.0 for axis in "xyz"])

        assert open_report(browser, tmp_path / "report.html") == []
        ends_m = {}
        if has_webgl:
            blue, _, red = picture(scene := browser.find_element("id", "scene")).transpose(2, 0, 1)
            ends_m["scene"] = [click_amid(scene, red - blue > 130), click_amid(scene, blue - red > 130)]
            assert ends_m["scene"][0][0] < 0 < ends_m["scene"][1][0] and ends_m["scene"][0][2] == -1.0
        brightest = picture(grid := browser.find_element("id", "grid")).max(axis=2)
        ends_m["grid"] = [click_amid(grid, brightest == 0), click_amid(grid, brightest == 254)]
        np.testing.assert_allclose(ends_m["grid"], [(3.5, 2.5, 0.0), (-0.1, 0.45, 0.0)], atol=0.15)
        for name, (a, b) in ends_m.items():
            length_m, _, sigma_m = browser.find_element("id", f"{name}-ruler").text.split()[:3]
            assert float(length_m) == pytest.approx(np.linalg.norm(a - b), abs=0.01)
            assert 0.05 * float(length_m) < float(sigma_m) < 0.05 * float(length_m) + 0.1


def test_a_large_mesh_and_a_large_grid_keep_their_shape_and_the_page_small(found, tmp_path):
    mesh, cells = sheet(700), np.full((3000, 5000), FREE, np.int8)
    cells[::50] = OCCUPIED
    write_report(tmp_path / "report.html", replace(found, mesh=mesh, grid=Grid(cells, (0, 0), 0.05)), Path("walk"))
    assert (tmp_path / "report.html").stat().st_size < 8e6
    coarse, spacing_m = coarsened(mesh)
    a, b, c = coarse.xyz_m[coarse.triangles.T]
    assert np.cross(b - a, c - a)[:, 2].sum() / 2 == pytest.approx(64.0, rel=0.02) and spacing_m < 0.04


def test_a_further_camera_has_its_own_chart_calibration_and_pictures(found, tmp_path):
    later, clock_ns = slice(30, None), 500 * 10**9
    sightings = replace(found.sightings, stamp_ns=found.sightings.stamp_ns + clock_ns)
    tracks = [replace(frame, ids=frame.ids + 10**6) for frame in SIMULATION.tracks[later]]
    seen = Seen(sightings, found.frame_stamps_ns[later] + clock_ns, found.track_counts[later], tracks=tracks)
    rear = replace(found.calibration, time_offset_s=found.calibration.time_offset_s - 500.0, readout_s=0.01234)
    findings = [Finding("test", "Blind.", span_ns=span_ns(2.5, 3.5))]
    found = replace(found, calibration=replace(found.calibration, more_cameras=(rear,)), further={1: seen})
    asked = {}

    def frames_at(stamps_ns, camera):
        asked[camera] = stamps_ns[0]
        return [Frame(stamps_ns[0], np.zeros((180, 320), np.uint8))]

    write_report(tmp_path / "report.html", replace(found, findings=findings), Path("walk"), frames_at=frames_at)
    page = (tmp_path / "report.html").read_text()
    assert "Calibration, cam1" in page and "12.34 ms" in page and "s, cam1, with" in page and 'id="tracking1"' in page
    jpeg = base64.b64decode(page.split("data:image/jpeg;base64,")[2].partition('"')[0])
    _, green, red = cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR).astype(int).T
    assert np.sum(green - red > 40) > 5 * np.sum(red - green > 40), "its tracks are used, under ids of their own"
    assert asked[1] == asked[0] + clock_ns
    assert tracking_chart(Series(found), 1).traces[0]["x"][0] == pytest.approx(1.0)


def test_nothing_is_in_view_or_tracked_while_the_images_are_dark_or_missing(found):
    t_s = (found.frame_stamps_ns - SIMULATION.start_ns) * 1e-9
    kept, is_dark = (t_s < 2.5) | (t_s > 3.0), (t_s > 1.0) & (t_s < 1.5)
    blind = replace(
        found, frame_stamps_ns=found.frame_stamps_ns[kept], track_counts=(found.track_counts * ~is_dark)[kept]
    )
    t_s, tracks, landmarks, rms_px = Series(blind).in_view()
    assert not np.interp([1.25, 2.75], t_s, tracks + landmarks).any() and np.isnan(np.interp(1.25, t_s, rms_px))
    assert np.interp([0.5, 2.0], t_s, landmarks).min() > 20
    assert summarize(blind)["frames_bridged"] == is_dark.sum() and judge(blind).headline == "Partly tracked"


def test_the_true_spline_and_gains_predict_the_wheels():
    robot = Simulation(
        drive([(1.5, 1.0, 0.0), (1.5, 0.3, 0.8)]), small_rig(wheel_gain=(1.1, 0.8)), exact=True, features=10
    )
    read, expected = Series(true_reconstruction(robot)).wheels_against_spline(wheel_readings(robot, (1.1, 0.8)))
    np.testing.assert_allclose(expected, read.twist, atol=0.005)


def test_a_run_with_no_landmarks_draws_in_a_browser_with_no_webgl(found, tmp_path):
    none = np.empty(0, np.int64)
    biases, sightings = Biases(none, *np.empty((2, 0, 3))), Sightings(none, none, np.empty((0, 2)), np.empty(0))
    bare = replace(found, landmarks=Cloud(), sightings=sightings, biases=biases)
    write_report(tmp_path / "report.html", bare, Path("not unicode \udcff"))
    with offline_chromium("disable-3d-apis") as browser:
        assert open_report(browser, tmp_path / "report.html") == []
        assert "Seen from above" in browser.find_element("id", "scene-note").text
        assert browser.find_elements("css selector", "#scene .trace path")


def test_a_minute_with_a_dense_cloud_takes_under_ten_megabytes(tmp_path):
    simulation = Simulation(motions.walk(0, 66.0), small_rig(), features=20)
    rng = np.random.default_rng(0)
    dense = Cloud(rng.normal(size=(500_000, 3)), rng.integers(0, 256, (500_000, 3), np.uint8))
    comparison = Comparison(simulation.truth, 0.0, 0.0, 0.0, 0.0)
    write_report(tmp_path / "report.html", true_reconstruction(simulation), Path("walk"), dense, comparison)
    assert (tmp_path / "report.html").stat().st_size < 10e6


def test_the_true_spline_and_biases_predict_the_imu(found):
    measured, predicted = Series(found).imu_against_spline()
    np.testing.assert_allclose(predicted.gyro_rad_s, measured.gyro_rad_s, atol=0.005)
    np.testing.assert_allclose(predicted.accel_m_s2, measured.accel_m_s2, atol=0.1)


def test_only_a_run_with_no_bad_sign_is_called_good(found):
    loose = replace(found.sightings, error_px=found.sightings.error_px * 10)
    verdicts = [
        judge(found, compared(0.01)),
        judge(replace(found, findings=[Finding("imu_gap", "A gap.")])),
        judge(replace(found, landmarks=Cloud())),
        judge(true_reconstruction(SIMULATION, [(1.0, 4.0)])),
        judge(true_reconstruction(SIMULATION, [(0.0, 2.0), (2.05, 4.0)])),
        judge(true_reconstruction(SIMULATION, [(0.0, 1.0)])),
        judge(replace(found, sightings=loose)),
        judge(found, compared(1.0)),
    ]
    assert [verdict.grade for verdict in verdicts] == ["good"] + 4 * ["check"] + 3 * ["poor"]
    assert len({verdict.headline for verdict in verdicts}) == len(verdicts)
