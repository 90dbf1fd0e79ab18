"""Advice for the command line, reworded for the way in which a node was started."""

import os
import re

LAUNCH_VARIABLE = "CT_SFM_LAUNCH"  # set by the launch files: "live" or "playback"
LAUNCH_PARAMETERS = (  # noqa: SIM905
    "calibration imu_calibration base_frame odom_frame tf_rate_hz map grid localise depth use_sim_time "
    "input imu_log rate more_image_topics more_camera_info_topics side_by_side input.side_by_side"
).split()

ARGUMENT_OF_TOPIC = {
    "camera/image_raw": "image_topic",
    "camera/camera_info": "camera_info_topic",
    "depth/image_raw": "depth_topic",
    "imu": "imu_topic",
    "imu/accel": "accel_topic",
}
_PARAMETER_OF_FLAG = {"--calib": "calibration", "--imu": "imu_log", "--start": "start_s", "--duration": "duration_s"}


def in_ros_terms(text: str) -> str:
    text = re.sub(r"(?:--set |(?<=[Ss]et ))(\w+\.\w+)=", r"-p \1:=", text)
    for flag, parameter in _PARAMETER_OF_FLAG.items():
        text = re.sub(rf"{flag} (?=[A-Z\d]|\S+\.\w)", f"-p {parameter}:=", text)
        text = re.sub(rf"{flag}\b", f"the parameter {parameter}", text)
    text = re.sub(r"-p input\.(?:gyro_|accel_|imu_axes)\w*:=[\w/^,+-]*\w", _on_imu_buffer, text)
    return _in_launch_terms(text) if os.environ.get(LAUNCH_VARIABLE) else text


def _on_imu_buffer(match: re.Match[str]) -> str:
    return f"{match[0]} on imu_buffer (for a file, on player)"


def _in_launch_terms(text: str) -> str:
    for topic, argument in ARGUMENT_OF_TOPIC.items():
        text = re.sub(rf"-r (?:/\w+)*/{topic}:=", f"{argument}:=", text)
    text = re.sub(r"-r (\S+):=TOPIC", r"a <remap> of \1", text)
    text = re.sub(rf"-p (?:input\.(?=(?:image|imu)_topic:=)|(?=(?:{'|'.join(LAUNCH_PARAMETERS)}):=))", "", text)
    return re.sub(r"-p ([\w.]+):=(\S*\w)", r'"\1: \2" in params_file', text)
