"""Part of live.launch.xml: what XML cannot say, or cannot on Humble."""

import atexit
import os
import tempfile
from functools import partial

from ament_index_python.packages import get_package_share_directory, get_packages_with_prefixes
from launch.actions import LogInfo, OpaqueFunction, RegisterEventHandler, SetEnvironmentVariable
from launch.event_handlers import OnProcessExit
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from ct_sfm_ros.nodes.advice import LAUNCH_VARIABLE
from ct_sfm_ros.nodes.launching import dds_profile, derive_configurations, further_trackers, given_parameters, is_fatal
from launch import LaunchDescription


def generate_launch_description():
    return LaunchDescription([OpaqueFunction(function=prepare)])


def prepare(context):
    arguments = context.launch_configurations
    derived, notes = derive_configurations(arguments, has_rviz="rviz2" in get_packages_with_prefixes())
    with tempfile.NamedTemporaryFile("w", prefix="ct_sfm_launch_", suffix=".yaml", delete=False) as file:
        file.write(given_parameters({**arguments, **derived}))
    atexit.register(os.remove, file.name)
    profile = os.path.join(get_package_share_directory("ct_sfm_ros"), "config", "large_images.xml")
    arguments.update(derived | dds_profile(os.environ, profile), given_file=file.name)
    return [
        RegisterEventHandler(OnProcessExit(on_exit=partial(end_if_fatal, bool(derived["more_image_topics"])))),
        SetEnvironmentVariable(LAUNCH_VARIABLE, arguments.get("launch_kind", "live")),
        *(LogInfo(msg=note) for note in notes),
        *(tracker(camera, arguments) for camera in further_trackers(arguments)),
    ]


def tracker(camera, arguments):
    return Node(
        package="ct_sfm_ros",
        executable="tracker",
        name=f"tracker{camera}",
        namespace=LaunchConfiguration("namespace"),
        parameters=[arguments["params_file"], arguments["given_file"], {"camera": camera}],
        output="screen",
    )


def end_if_fatal(has_cameras, event, context):
    """An exception ends the launch with status 1, where a Shutdown action would give 0."""
    if not context.is_shutdown and is_fatal(event.cmd, event.returncode, has_cameras):
        raise RuntimeError(f"{event.process_name} failed, so the launch ends. Its message is above.")
