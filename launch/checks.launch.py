"""Part of live.launch.xml: what XML cannot say, or cannot on Humble."""

import atexit
import os
import tempfile

from ament_index_python.packages import get_package_share_directory, get_packages_with_prefixes
from launch.actions import LogInfo, OpaqueFunction, RegisterEventHandler, SetEnvironmentVariable
from launch.event_handlers import OnProcessExit

from ct_sfm_ros.nodes.advice import LAUNCH_VARIABLE
from ct_sfm_ros.nodes.launching import dds_profile, derive_configurations, given_parameters, is_fatal
from launch import LaunchDescription


def generate_launch_description():
    return LaunchDescription(
        [RegisterEventHandler(OnProcessExit(on_exit=end_if_fatal)), OpaqueFunction(function=prepare)]
    )


def prepare(context):
    arguments = context.launch_configurations
    with tempfile.NamedTemporaryFile("w", prefix="ct_sfm_launch_", suffix=".yaml", delete=False) as file:
        file.write(given_parameters(arguments))
    atexit.register(os.remove, file.name)
    derived, notes = derive_configurations(arguments, has_rviz="rviz2" in get_packages_with_prefixes())
    profile = os.path.join(get_package_share_directory("ct_sfm_ros"), "config", "large_images.xml")
    arguments.update(derived | dds_profile(os.environ, profile), given_file=file.name)
    return [
        SetEnvironmentVariable(LAUNCH_VARIABLE, arguments.get("launch_kind", "live")),
        *(LogInfo(msg=note) for note in notes),
    ]


def end_if_fatal(event, context):
    """An exception ends the launch with status 1, where a Shutdown action would give 0."""
    if not context.is_shutdown and is_fatal(event.cmd, event.returncode):
        raise RuntimeError(f"{event.process_name} failed, so the launch ends. Its message is above.")
