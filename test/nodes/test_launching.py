import pytest
import yaml

from ct_sfm_ros.nodes.advice import LAUNCH_VARIABLE, in_ros_terms
from ct_sfm_ros.nodes.launching import dds_profile, derive_configurations, further_trackers, given_parameters, is_fatal

LIVE = {"one_process": "false", "front_end": "true", "estimator": "true", "rviz": "true", "odom_frame": ""}


def test_only_arguments_that_are_given_override_the_parameter_file():
    text = given_parameters({"calibration": "", "base_frame": "007", "use_sim_time": "False", "rate": "2", "rviz": "1"})
    (section,) = yaml.safe_load(text).values()
    given = section["ros__parameters"]
    assert given == {"base_frame": "007", "use_sim_time": False, "rate": 2, "launched": True}


def test_without_rviz_the_nodes_run_and_the_user_is_told():
    derived, (note,) = derive_configurations(LIVE, has_rviz=False)
    assert derived["rviz"] == "false" and "rviz2" in note
    assert derive_configurations(LIVE | {"odom_frame": "world"}, has_rviz=True) == (
        {"together": "false", "rviz": "true", "fixed_frame": "world"},
        [],
    )


def test_one_process_needs_all_three_nodes():
    assert derive_configurations(LIVE | {"one_process": "True"}, True)[0]["together"] == "true"
    assert derive_configurations(LIVE | {"one_process": "True", "estimator": "false"}, True)[0]["together"] == "false"


@pytest.mark.parametrize(
    ("path", "imu_log", "player"), [("a.MP4", "", "true"), ("a.mcap", "", "false"), ("a.mcap", "imu.csv", "true")]
)
def test_the_player_takes_what_ros2_bag_cannot_play(path, imu_log, player):
    assert (
        derive_configurations(LIVE | {"player": "auto", "input": path, "imu_log": imu_log}, True)[0]["player"] == player
    )


def test_the_home_folder_is_spelt_out_since_no_shell_does_so_after_an_arguments_name(monkeypatch):
    monkeypatch.setenv("HOME", "/home/ada")
    derived, _ = derive_configurations(
        LIVE | {"player": "auto", "input": "~/a b.mcap", "params_file": "~/robot.yaml"}, True
    )
    assert (derived["input"], derived["params_file"]) == ("/home/ada/a b.mcap", "/home/ada/robot.yaml")


@pytest.mark.parametrize(("player", "is_split"), [("false", True), ("true", False)])
def test_the_accelerometers_topic_is_not_awaited_from_the_player(player, is_split):
    arguments = LIVE | {"player": player, "accel_topic": "/accel"}
    assert ((arguments | derive_configurations(arguments, True)[0])["accel_topic"] == "/accel") == is_split


@pytest.mark.parametrize(
    ("environment", "variable", "file"),
    [
        ({"ROS_DISTRO": "humble"}, "FASTRTPS", "ours.xml"),
        ({"ROS_DISTRO": "jazzy", "FASTRTPS_DEFAULT_PROFILES_FILE": "own.xml"}, "FASTRTPS", "own.xml"),
        ({"ROS_DISTRO": "kilted"}, "FASTDDS", "ours.xml"),
        ({"ROS_DISTRO": "kilted", "FASTRTPS_DEFAULT_PROFILES_FILE": "own.xml"}, "FASTRTPS", "own.xml"),
        ({"ROS_DISTRO": "rolling", "FASTDDS_DEFAULT_PROFILES_FILE": "own.xml"}, "FASTDDS", "own.xml"),
    ],
)
def test_one_variable_names_the_profile_and_the_users_own_stays(environment, variable, file):
    expected = {"profile_variable": f"{variable}_DEFAULT_PROFILES_FILE", "profile_file": file}
    assert dds_profile(environment, "ours.xml") == expected


def test_only_a_failure_of_our_own_ends_the_launch():
    assert is_fatal(["/ws/lib/ct_sfm_ros/estimator"], 2) and is_fatal(["sh", "-c", "exec ros2 bag play x"], 1)
    assert not is_fatal(["/ws/lib/ct_sfm_ros/player"], 0) and not is_fatal(["/opt/lib/rviz2/rviz2"], -6)


@pytest.mark.parametrize(
    ("advice", "for_a_node", "for_a_launch"),
    [
        ("Use --calib FILE.", "Use -p calibration:=FILE.", "Use calibration:=FILE."),
        ("Give a log with --imu.", "Give a log with the parameter imu_log.", None),
        ("--set input.image_topic=/cam1", "-p input.image_topic:=/cam1", "image_topic:=/cam1"),
        (
            "Or set tracker.features=80.",
            "Or set -p tracker.features:=80.",
            'Or set "tracker.features: 80" in params_file.',
        ),
        ("Use -r /robot/imu:=TOPIC.", "Use -r /robot/imu:=TOPIC.", "Use imu_topic:=TOPIC."),
    ],
)
def test_advice_suits_the_way_in_which_the_node_was_started(monkeypatch, advice, for_a_node, for_a_launch):
    assert in_ros_terms(advice) == for_a_node
    monkeypatch.setenv(LAUNCH_VARIABLE, "live")
    assert in_ros_terms(advice) == (for_a_launch or for_a_node)


CAMERAS = LIVE | {"image_topic": "/left, /right,/rear", "camera_info_topic": "/a,/b", "side_by_side": "false"}


def parameters_of(arguments):
    values = arguments | derive_configurations(arguments, True)[0]
    (section,) = yaml.safe_load(given_parameters(values)).values()
    return values["image_topic"], section["ros__parameters"], list(further_trackers(values))


def test_each_further_image_topic_gets_a_tracker_where_the_front_end_runs_apart():
    first, given, trackers = parameters_of(CAMERAS)
    assert (first, given["more_image_topics"], given["more_camera_info_topics"]) == ("/left", "/right,/rear", "/b")
    assert trackers == [1, 2]
    assert (
        not parameters_of(CAMERAS | {"one_process": "true"})[2] and not parameters_of(CAMERAS | {"front_end": "0"})[2]
    )
    assert parameters_of(CAMERAS | {"image_topic": "/i", "camera_info_topic": "/c"}) == ("/i", {"launched": True}, [])


def test_side_by_side_images_are_cut_by_the_trackers_or_else_by_the_player():
    split = CAMERAS | {"image_topic": "/both", "side_by_side": "true"}
    live, played = (parameters_of(split | {"player": player})[1] for player in ("false", "true"))
    assert (live["more_image_topics"], live["side_by_side"], live.get("input.side_by_side")) == ("/both", True, None)
    assert played["input.side_by_side"] and played["more_image_topics"] != "/both" and "side_by_side" not in played


def test_one_of_several_trackers_may_die_but_not_of_a_bad_parameter():
    tracker = ["/ws/lib/ct_sfm_ros/tracker"]
    assert is_fatal(tracker, -9) and is_fatal(tracker, 2, has_cameras=True) and not is_fatal(tracker, -9, True)


@pytest.mark.parametrize(
    ("topic", "switch", "is_taken"), [("depth/image_raw", "", None), ("/d", "", True), ("/d", "false", False)]
)
def test_the_estimator_takes_depth_only_when_asked(topic, switch, is_taken):
    assert parameters_of(CAMERAS | {"depth_topic": topic, "depth": switch})[1].get("depth") is is_taken
