import cv2
import numpy as np
import pytest
from support.toy import CAMERAS

from ct_sfm_ros.geometry.camera import Camera

POINTS = np.random.default_rng(0).uniform([-1.2, -1.0, 2.0], [1.2, 1.0, 5.0], (50, 3))


@pytest.mark.parametrize("model", ["radtan", "equidistant"])
def test_projection_agrees_with_opencv(model):
    camera = CAMERAS[model]
    K = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])
    project = cv2.projectPoints if model == "radtan" else cv2.fisheye.projectPoints
    expected, _ = project(POINTS[None], np.zeros((3, 1)), np.zeros((3, 1)), K, np.array(camera.distortion))
    np.testing.assert_allclose(camera.project(POINTS), expected.reshape(-1, 2), atol=1e-9)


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
