"""The topics, services and parameters of release 0.1.0, asked of running nodes. These lists only grow."""

import inspect
from functools import partial

from rcl_interfaces.srv import ListParameters

from ct_sfm_ros.nodes.spline import SplineListener

CALIBRATION = "calibration input.camera input.time_offset_s input.readout_s"
UNITS = "input.gyro_unit input.accel_unit input.gyro_counts_per_deg_s input.accel_counts_per_g input.imu_axes"
PARAMETERS = {
    "tracker": f"{CALIBRATION} input.mask tracker.features tracker.max_size_px",
    "imu_buffer": f"{UNITS} resampler.rate_hz",
    "estimator": f"{CALIBRATION} imu_calibration base_frame odom_frame tf_rate_hz save_folder solver.spline "
    "solver.projection solver.preset solver.imu_weights solver.max_iterations estimator.window_s "
    "estimator.keyframe_interval_s estimator.rotation_spacing_s estimator.position_spacing_s estimator.coast_s "
    "estimator.hold_calibration estimator.history_s calibrate.free_lens calibrate.free_accel_scale",
    "player": f"{CALIBRATION} {UNITS} input imu_log rate start_s duration_s loop color demo wait_for input.mask "
    "input.image_topic input.imu_topic input.time_unit input.join_chapters",
}
SENDS = {
    "tracker": "tracks:PointCloud2 tracks/image:Image",
    "imu_buffer": "imu/resampled:Imu",
    "estimator": "tf:TFMessage odometry:Odometry path:Path landmarks:PointCloud2 spline:PointCloud2",
    "player": "camera/image_raw:Image camera/camera_info:CameraInfo imu:Imu clock:Clock tf_static:TFMessage",
}
TAKES = {
    "tracker": "camera/image_raw:Image imu/resampled:Imu",
    "imu_buffer": "imu:Imu",
    "estimator": "tracks:PointCloud2 imu/resampled:Imu camera/camera_info:CameraInfo tf_static:TFMessage",
}
SERVES = {"estimator": "estimator/reset:Trigger estimator/save:Trigger"}


def test_the_nodes_keep_their_topics_services_and_parameters(bench, clip_dir):
    processes = [
        bench.launch("tracker", calibration=clip_dir / "camchain.yaml"),
        bench.launch("imu_buffer"),
        bench.launch("estimator"),
        bench.launch("player", input=clip_dir, wait_for="nobody"),
    ]
    for process in processes:
        process.wait_until_ready()
        listed = bench.call(f"{process.name}/list_parameters", ListParameters).result.names
        assert set(PARAMETERS[process.name].split()) - set(listed) == set()

    def has(ask, name, wanted):
        return {f"{topic[1:]}:{types[0].split('/')[-1]}" for topic, types in ask(name, "/")} >= set(wanted.split())

    sends = {name: f"{topics} diagnostics:DiagnosticArray" for name, topics in SENDS.items()}
    for released, ask in (
        (sends, bench.node.get_publisher_names_and_types_by_node),
        (TAKES, bench.node.get_subscriber_names_and_types_by_node),
        (SERVES, bench.node.get_service_names_and_types_by_node),
    ):
        for name, wanted in released.items():
            bench.wait(partial(has, ask, name, wanted), f"{name} to have {wanted}")


def test_the_spline_listener_keeps_its_arguments(bench):
    assert list(inspect.signature(SplineListener).parameters)[:3] == ["node", "topic", "keep_s"]
    assert not SplineListener(bench.node).covers(t_ns=0)
    assert list(inspect.signature(SplineListener.pose).parameters) == ["self", "t_ns"]
