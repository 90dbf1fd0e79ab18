import numpy as np

from ct_sfm_ros.streaming.route import MAX_PATH_POSES, Trail


def test_the_path_of_half_an_hour_is_bounded_and_still_runs_evenly_from_start_to_end():
    trail, stamps_ns = Trail(), range(0, 1800 * 10**9, 10**8)
    for t_ns in stamps_ns:
        trail.add(t_ns, np.eye(4))
    kept_ns = [t_ns for t_ns, _ in trail.poses]
    assert MAX_PATH_POSES / 2 <= len(kept_ns) <= MAX_PATH_POSES
    assert (kept_ns[0], kept_ns[-1]) == (stamps_ns[0], stamps_ns[-1])
    assert np.diff(kept_ns).max() < 5e9
