import numpy as np

from ct_sfm_ros.pipeline.streams.route import MAX_LANDMARKS, MAX_PATH_POSES, Trail, merged
from ct_sfm_ros.results import Cloud


def test_the_path_of_half_an_hour_is_bounded_and_still_runs_evenly_from_start_to_end():
    trail, stamps_ns = Trail(), range(0, 1800 * 10**9, 10**8)
    for t_ns in stamps_ns:
        trail.add(t_ns, np.eye(4))
    kept_ns = [t_ns for t_ns, _ in trail.poses]
    assert MAX_PATH_POSES / 2 <= len(kept_ns) <= MAX_PATH_POSES
    assert (kept_ns[0], kept_ns[-1]) == (stamps_ns[0], stamps_ns[-1])
    assert np.diff(kept_ns).max() < 5e9


def test_the_map_is_bounded_and_holds_each_landmark_once_as_it_was_last_solved():
    cloud = Cloud()
    for first in range(0, 2 * MAX_LANDMARKS, 500):
        ids = np.arange(first, first + 1000, dtype=np.uint32)
        cloud = merged(cloud, Cloud(np.full((1000, 3), float(first)), np.zeros((1000, 3), np.uint8), ids))
    assert len(set(cloud.ids.tolist())) == len(cloud) == MAX_LANDMARKS
    assert cloud.ids[-1] == ids[-1] and (cloud.xyz_m[-1000:] == first).all()
