import json

import pytest

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.calibration.formats import read_part
from ct_sfm_ros.inputs.calibration.load import load_calibration
from ct_sfm_ros.inputs.calibration.part import Wanted

LENS = {"camera_matrix": [[1400, 0, 1351.5], [0, 1400, 759.5], [0, 0, 1]], "distortion_coeffs": [0.1, 0, 0, 0]}
PROFILE = {"calib_dimension": {"w": 2704, "h": 1520}, "fps": 30, "frame_readout_time": 16, "fisheye_params": LENS}


@pytest.fixture
def profile(tmp_path):
    def write(*modes, **changes):
        (tmp_path / "lens.json").write_text(json.dumps(PROFILE | {"compatible_settings": modes} | changes))
        return tmp_path / "lens.json"

    return write


def test_a_readout_belongs_to_one_video_mode(profile):
    path = profile({"width": 1352, "height": 760, "fps": 60, "frame_readout_time": 8})
    modes = [((2704, 1520), 29.97), ((1352, 760), 59.94), ((1352, 760), 30.0), ((2704, 1520), 60.0), ((676, 380), 30.0)]
    assert [read_part(path, Wanted("", "", *mode)).readout_s for mode in modes] == [0.016, 0.008, None, None, None]


@pytest.mark.parametrize(
    ("mode", "lens"),
    [
        ({"width": 3840, "height": 2160}, (1988.17, 1989.47, 1919.5, 1079.5, 0.1)),
        ({"width": 2028, "height": 1520}, (1400.0, 1400.0, 1013.5, 759.5, 0.1)),
        ({"width": 1352, "height": 760, "crop": 0.5}, (1400.0, 1400.0, 675.5, 379.5, 0.1)),
        ({"width": 1352, "height": 760, "distortion_coeffs": [0.2, 0, 0, 0]}, (700.0, 700.0, 675.5, 379.5, 0.2)),
    ],
)
def test_a_listed_mode_is_scaled_or_cropped_without_a_warning(profile, mode, lens):
    camera = load_calibration(profile(mode), (mode["width"], mode["height"]), findings := []).camera
    assert camera.lens[:5] == pytest.approx(lens, abs=0.01) and findings == []


def test_a_mode_without_stabilisation_is_preferred(profile):
    plain = {"width": 1352, "height": 760, "identifier": "gopro-wide-1352x760@29970-no-eis"}
    boosted = plain | {"identifier": "gopro-wide-1352x760@29970-hsboost", "crop": 0.745}
    assert load_calibration(profile(boosted, plain), (1352, 760)).camera.fx == 700.0


def test_an_anamorphic_profile_is_squeezed_back_to_the_video(profile):
    camera = load_calibration(profile(input_horizontal_stretch=1.3333), (2028, 1520), findings := []).camera
    assert (camera.fx, camera.fy, findings) == (1050.0, 1400.0, [])


def test_a_long_lens_may_have_huge_coefficients(profile):
    lens = {
        "camera_matrix": [[5100, 0, 1352], [0, 5100, 760], [0, 0, 1]],
        "distortion_coeffs": [-0.3, 41, -1158, 11303],
    }
    camera = load_calibration(profile(fisheye_params=lens)).camera
    assert camera.project(camera.unproject(camera.grid_px())) == pytest.approx(camera.grid_px(), abs=1e-6)


@pytest.mark.parametrize("size", [(1352, 760), (676, 380)])
@pytest.mark.parametrize(("stabiliser", "focal_px"), [("", 700.0), ("HS EIS", 875.0), ("HS Boost", 1400.0)])
def test_a_gopros_own_mode_is_taken(profile, stabiliser, focal_px, size):
    crops = {"hsboost": 0.5, "hseis": 0.8, "no-eis": 1.0}
    modes = [{"width": 1352, "height": 760, "identifier": f"a-{kind}", "crop": crop} for kind, crop in crops.items()]
    path = profile({"width": 1352, "height": 760, "digital_lens": "gopro_superview"}, *modes)
    camera = read_part(path, Wanted(image_size=size, gopro_view="Wide", gopro_stabiliser=stabiliser)).camera
    assert camera.resized(1352, 760).fx == pytest.approx(focal_px)
    assert read_part(path, Wanted(image_size=size, gopro_view="SuperView")).camera.model == "stretched"


@pytest.mark.parametrize(
    ("name", "width"), [("gopro_superview", 2028), ("gopro6_superview", 2028), ("gopro_hyperview", 1738)]
)
def test_a_warped_mode_shows_the_whole_narrower_picture_and_is_widened_most_at_its_edges(profile, name, width):
    path = profile({"width": 1352, "height": 760, "digital_lens": name}, calib_dimension={"w": width, "h": 1520})
    plain, video = load_calibration(path).camera, load_calibration(path, (1352, 760), findings := []).camera
    source_px = plain.project(video.unproject([(u, 379.5) for u in (0.0, 100.0, 575.5, 675.5)]))[:, 0]
    assert abs(source_px[0]) < 0.025 * width and source_px[3] == pytest.approx(plain.cx, abs=0.01) and findings == []
    assert source_px[1] - source_px[0] < 0.8 * (source_px[3] - source_px[2])


def test_an_unknown_warp_is_refused(profile):
    with pytest.raises(InputError, match="Give no lens file"):
        load_calibration(profile(digital_lens="digital_stretch"))


@pytest.mark.parametrize(("is_asymmetrical", "centre"), [(False, (1351.5, 759.5)), (True, (1500.0, 700.0))])
def test_the_stored_centre_counts_only_in_an_asymmetrical_profile(profile, is_asymmetrical, centre):
    lens = LENS | {"camera_matrix": [[1400, 0, 1500], [0, 1400, 700], [0, 0, 1]]}
    camera = load_calibration(profile(fisheye_params=lens, asymmetrical=is_asymmetrical)).camera
    assert (camera.cx, camera.cy) == centre


def test_a_gopros_848_by_480_is_its_whole_16_by_9_picture(profile):
    camera = load_calibration(profile(calib_dimension={"w": 3840, "h": 2160}), (848, 480)).camera
    assert (camera.fx, camera.cx) == pytest.approx((1400 * 848 / 3840, 423.5))
