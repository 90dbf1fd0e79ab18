import numpy as np
import pytest

from ct_sfm_ros import InputError, load_map, save_map
from ct_sfm_ros.files import maps
from ct_sfm_ros.maps import LINK, POINT, Map


@pytest.fixture
def path(tmp_path):
    points = np.zeros(4, POINT)
    points["place"], points["patches"] = [0, 0, 1, 1], 7
    save_map(
        tmp_path / "map.npz",
        Map.of(np.tile(np.eye(4), (2, 1, 1)), np.eye(3)[:2], points, np.array([((0, 1), 2.0)], LINK)),
    )
    return tmp_path / "map.npz"


def test_a_map_is_read_from_its_file_or_its_folder_and_may_be_empty(path):
    assert load_map(path).points.tobytes() == load_map(path.parent).points.tobytes()
    assert (load_map(path).points["patches"] == 7).all()
    save_map(path, Map())
    assert len(load_map(path).points) == 0


@pytest.mark.parametrize("share", [0.0, 0.3, 0.99])
def test_a_cut_file_is_refused(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match="cut short"):
        load_map(path)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"format_version": 2}, "Update ct_sfm_ros"),
        ({"points": np.zeros(4)}, "other columns"),
        ({"points": np.array([{}], object)}, "is no map"),
        ({"points": np.zeros(4, POINT)}, "do not belong together"),
        ({"links": np.array([((0, 5), 1.0)], LINK)}, "do not belong together"),
        ({"axes": np.full((2, 3), np.nan)}, "out of range"),
    ],
)
def test_a_damaged_map_is_refused(path, changes, words):
    np.savez(path, **dict(np.load(path)) | changes)
    with pytest.raises(InputError, match=words):
        load_map(path)


def test_a_foreign_an_absent_and_an_oversized_file_are_refused(path, monkeypatch):
    np.savez(path.with_name("other.npz"), x=1)
    with pytest.raises(InputError, match="it lacks format_version"):
        load_map(path.with_name("other.npz"))
    with pytest.raises(InputError, match="There is no"):
        load_map(path.with_name("absent"))
    monkeypatch.setattr(maps, "MAX_MAP_BYTES", 1000)
    with pytest.raises(InputError, match="smaller area"):
        load_map(path)
