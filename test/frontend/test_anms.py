import numpy as np

from ct_sfm_ros.frontend.anms import spread


def test_a_weak_lone_point_beats_a_strong_crowded_one():
    uv_px = np.array([[0.0, 0.0], [2.0, 0.0], [0.0, 3.0], [100.0, 100.0]])
    assert spread(uv_px, np.array([8.0, 9.0, 7.0, 1.0]), 2).tolist() == [1, 3]


def test_points_keep_their_distance_from_those_already_taken():
    uv_px = np.array([[0.0, 0.0], [50.0, 0.0], [100.0, 0.0]])
    chosen = spread(uv_px, np.ones(3), 3, taken_px=np.array([[52.0, 1.0]]), min_distance_px=10.0)
    assert chosen.tolist() == [0, 2]


def test_asking_for_more_than_there_are_gives_all():
    assert spread(np.zeros((3, 2)), np.ones(3), 5).tolist() == [0, 1, 2]
    assert spread(np.zeros((0, 2)), np.ones(0), 5).tolist() == []
