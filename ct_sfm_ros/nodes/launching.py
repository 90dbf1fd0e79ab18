"""What the launch files decide. This imports nothing of ROS, so that it is tested where `launch` is not installed."""

import os
from collections.abc import Mapping
from pathlib import Path

import yaml

from ct_sfm_ros.inputs.topic_names import split_topics
from ct_sfm_ros.nodes.advice import LAUNCH_PARAMETERS

_NOT_TEXT = ("use_sim_time", "rate", "tf_rate_hz", "grid", "localise", "depth", "side_by_side", "input.side_by_side")
_DEPTH_TOPIC = "depth/image_raw"
# ROS merges sections of one name where the first stands, and later ones win. So this must be no name of the user's.
_EVERY_NODE = "/**/**/*"
_PROFILE, _OLD_PROFILE = "FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"


def given_parameters(arguments: Mapping[str, str]) -> str:
    """Return a parameter file of the arguments that are not empty. It is read after `params_file`, and wins."""
    given: dict[str, object] = {"launched": True}  # ROS refuses a file with no parameter
    for name in LAUNCH_PARAMETERS:
        if value := arguments.get(name):
            given[name] = yaml.safe_load(value) if name in _NOT_TEXT else value
    return yaml.safe_dump({_EVERY_NODE: {"ros__parameters": given}}, width=10**6)


def derive_configurations(arguments: Mapping[str, str], has_rviz: bool) -> tuple[dict[str, str], list[str]]:
    """Return the launch configurations that follow from the arguments, and what to tell the user."""

    def is_on(name: str) -> bool:
        return arguments.get(name, "").lower() in ("true", "1")

    together = is_on("one_process") and is_on("front_end") and is_on("estimator")
    switches = {"together": together, "rviz": is_on("rviz") and has_rviz}
    is_navigating = is_on("grid") or is_on("localise")
    if arguments.get("map") or is_navigating:
        switches["mapper"] = True
    if arguments.get("player") == "auto":
        path = Path(arguments["input"]).expanduser()
        is_bag = (path / "metadata.yaml").is_file() or path.suffix in (".db3", ".mcap")
        switches["player"] = not is_bag or bool(arguments.get("imu_log"))
    missing = "RViz is not installed, so the nodes run without it. Install ros-$ROS_DISTRO-rviz2, or give rviz:=false."
    derived = {name: str(value).lower() for name, value in switches.items()}
    derived |= {name: os.path.expanduser(arguments[name]) for name in ("input", "params_file") if name in arguments}
    if is_played := derived.get("player", arguments.get("player", "")).lower() in ("true", "1"):
        derived["accel_topic"] = "imu/accel"  # the player has joined the two sensors
    if arguments.get("depth_topic", _DEPTH_TOPIC) != _DEPTH_TOPIC:
        derived["depth"] = arguments["depth"] or "true"
    if "image_topic" in arguments:
        derived |= _cameras(arguments, is_on("side_by_side"), is_played)
    derived["fixed_frame"] = "map" if is_navigating else arguments["odom_frame"] or "odom"
    return derived, [missing] * (is_on("rviz") and not has_rviz)


def _cameras(arguments: Mapping[str, str], is_split: bool, is_played: bool) -> dict[str, str]:
    """The first camera's topics are remapped, and the others' are parameters. The player cuts images apart itself."""
    images, infos = (split_topics(arguments[name]) or [""] for name in ("image_topic", "camera_info_topic"))
    if is_split and len(images) == 1:
        images.append("camera1/image_raw" if is_played else images[0])
    return {
        "image_topic": images[0],
        "camera_info_topic": infos[0],
        "more_image_topics": ",".join(images[1:]),
        "more_camera_info_topics": ",".join(infos[1:]),
        "side_by_side": "true" * (is_split and not is_played),
        "input.side_by_side": "true" * (is_split and is_played),
    }


def further_trackers(arguments: Mapping[str, str]) -> range:
    """Return the cameras whose trackers the launch file does not name, given the derived configurations too."""
    is_apart = arguments["front_end"].lower() in ("true", "1") and arguments["together"] == "false"
    return range(1, 1 + is_apart * len(split_topics(arguments["more_image_topics"])))


def dds_profile(environment: Mapping[str, str], default_file: str) -> dict[str, str]:
    """Return the one variable that names Fast DDS's profile, and its value. The user's own is left as it is."""
    is_renamed = environment.get("ROS_DISTRO", "") not in ("humble", "iron", "jazzy", "")  # the old name then warns
    names = [_PROFILE] * is_renamed + [_OLD_PROFILE]
    name = next((name for name in names if environment.get(name)), names[0])
    return {"profile_variable": name, "profile_file": environment.get(name) or default_file}


def is_fatal(command: list[str], status: int, has_cameras: bool = False) -> bool:
    """Tell whether a process that has ended takes the launch with it: one of ours, or the bag's, that failed.

    With several cameras, a tracker does so only for a bad parameter or file.
    """
    if has_cameras and Path(command[0]).name == "tracker":
        return status == 2
    return status != 0 and (Path(command[0]).parent.name == "ct_sfm_ros" or "ros2 bag play" in " ".join(command))
