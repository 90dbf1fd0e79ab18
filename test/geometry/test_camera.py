import cv2
import numpy as np
import pytest
from support.toy import CAMERAS

from ct_sfm_ros.geometry.camera import Camera

POINTS = np.random.default_rng(0).uniform([-1.2, -1.0, 2.0], [1.2, 1.0, 5.0], (50, 3))


@pytest.mark.parametrize("model", ["radtan", "rational", "equidistant"])
def test_projection_agrees_with_opencv(model):
    camera = CAMERAS[model]
    K = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    expected, _ = project(POINTS[None], np.zeros((3, 1)), np.zeros((3, 1)), K, np.array(camera.distortion))
    np.testing.assert_allclose(camera.project(POINTS), expected.reshape(-1, 2), atol=1e-9)


def published(model, coefficients):
    """Project POINTS as librealsense, Mei and Rives, Khomutenko et al. and Usenko et al. define their models."""
    (x, y, z), d = POINTS.T, np.linalg.norm(POINTS, axis=1)
    if model == "extended_unified":
        alpha, beta = coefficients
        return np.array([x, y]) / (alpha * np.sqrt(beta * (x**2 + y**2) + z**2) + (1 - alpha) * z)
    if model == "double_sphere":
        xi, alpha = coefficients
        return np.array([x, y]) / (alpha * np.sqrt(x**2 + y**2 + (xi * d + z) ** 2) + (1 - alpha) * (xi * d + z))
    k1, k2, p1, p2, last = coefficients
    xi, k3 = (last, 0.0) if model == "unified" else (0.0, last)
    m = np.array([x, y]) / (z + xi * d)
    r2 = (m**2).sum(axis=0)
    scaled = m * np.polyval((k3, k2, k1, 1.0), r2)
    x, y = m if model == "unified" else scaled
    return scaled + np.array([2 * p1 * x * y + p2 * (r2 + 2 * x**2), 2 * p2 * x * y + p1 * (r2 + 2 * y**2)])


@pytest.mark.parametrize("model", ["modified_radtan", "unified", "extended_unified", "double_sphere"])
def test_projection_follows_the_published_formula(model):
    camera = CAMERAS[model]
    expected = published(model, camera.distortion).T * (camera.fx, camera.fy) + (camera.cx, camera.cy)
    np.testing.assert_allclose(camera.project(POINTS), expected, atol=1e-9)


def test_a_spherical_model_gives_no_pixel_behind_its_horizon():
    nearly_pinhole = Camera("unified", 640, 480, 400.0, 400.0, 320.0, 240.0, (0.0, 0.0, 0.0, 0.0, 0.1))
    assert np.isnan(nearly_pinhole.project([1.0, 0.0, -0.2])).all()


@pytest.mark.parametrize("model", CAMERAS)
def test_unproject_undoes_project_from_the_centre_to_the_corners(model):
    camera = CAMERAS[model]
    uv_px = np.array([[camera.cx, camera.cy], [0, 0], [639, 0], [0, 479], [639, 479], [100.5, 300.25]])
    bearings = camera.unproject(uv_px)
    np.testing.assert_allclose(np.linalg.norm(bearings, axis=1), 1.0)
    np.testing.assert_allclose(camera.project(7.0 * bearings), uv_px, atol=1e-8)


def test_a_fisheye_sees_a_little_behind_itself_and_a_pinhole_does_not():
    fisheye, point = Camera("equidistant", 512, 512, 150.0, 150.0, 256.0, 256.0), np.array([1.0, 0.0, -0.1])
    np.testing.assert_allclose(fisheye.unproject(fisheye.project(point))[0], point / np.linalg.norm(point), atol=1e-9)
    assert np.isnan(CAMERAS["radtan"].project(point)).all()


def test_a_halved_camera_sees_the_same_point_between_four_old_pixels():
    camera = CAMERAS["equidistant"]
    np.testing.assert_allclose(camera.resized(320, 240).unproject([10, 20]), camera.unproject([20.5, 40.5]), atol=1e-9)
