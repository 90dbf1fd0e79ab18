import pytest

from ct_sfm_ros.benchmark.memory import memory


@pytest.mark.long
def test_the_corridor_is_new_ground_throughout_and_the_large_map_is_recognised():
    (given,), (walk,) = (table.to_json()["rows"] for table in memory(None, seconds=16.0, map_mb=20.0))
    assert given["Written again, MB"] >= given["Map, MB"] > 15
    assert walk["Frames with a pose"] == 480 and walk["Places"] > 20
