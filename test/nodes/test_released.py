"""The topics, services and parameters of the releases, asked of running nodes. These lists only grow."""

import inspect
from functools import partial
from xml.etree import ElementTree

from rcl_interfaces.srv import ListParameters
from support.ros import ROOT

from ct_sfm_ros.nodes import main
from ct_sfm_ros.nodes.spline import SplineListener

CALIBRATION = "calibration input.camera input.time_offset_s input.readout_s"
UNITS = "input.gyro_unit input.accel_unit input.gyro_counts_per_deg_s input.accel_counts_per_g input.imu_axes"
PARAMETERS = {
    "tracker": f"{CALIBRATION} input.mask tracker.features tracker.max_size_px calibrate.repair",
    "imu_buffer": f"{UNITS} resampler.rate_hz",
    "estimator": f"{CALIBRATION} imu_calibration base_frame odom_frame tf_rate_hz save_folder solver.spline "
    "solver.projection solver.preset solver.imu_weights solver.max_iterations estimator.window_s "
    "estimator.keyframe_interval_s estimator.rotation_spacing_s estimator.position_spacing_s estimator.coast_s "
    "estimator.hold_calibration estimator.history_s calibrate.free_lens calibrate.free_accel_scale calibrate.repair",
    "mapper": "map map_frame save_folder",
    "player": f"{CALIBRATION} {UNITS} input imu_log rate start_s duration_s loop color demo wait_for input.mask "
    "input.image_topic input.imu_topic input.time_unit input.join_chapters wheels gnss",
}
SENDS = {
    "tracker": "tracks:PointCloud2 tracks/image:Image tracks/picture:CompressedImage",
    "imu_buffer": "imu/resampled:Imu",
    "estimator": "tf:TFMessage odometry:Odometry path:Path landmarks:PointCloud2 spline:PointCloud2 calibration:String",
    "mapper": "tf:TFMessage map/path:Path map/landmarks:PointCloud2",
    "player": "camera/image_raw:Image camera/camera_info:CameraInfo imu:Imu clock:Clock tf_static:TFMessage "
    "wheel_odometry:Odometry fix:NavSatFix",
}
TAKES = {
    "tracker": "camera/image_raw:Image imu/resampled:Imu",
    "imu_buffer": "imu:Imu",
    "estimator": "tracks:PointCloud2 imu/resampled:Imu camera/camera_info:CameraInfo tf_static:TFMessage "
    "wheel_odometry:Odometry",
    "mapper": "tracks:PointCloud2 spline:PointCloud2 tracks/picture:CompressedImage calibration:String",
}
SERVES = {
    "estimator": "estimator/reset:Trigger estimator/save:Trigger",
    "mapper": "mapper/reset:Trigger mapper/save:Trigger",
}
ARGUMENTS = {
    "live": "image_topic imu_topic wheel_topic camera_info_topic params_file calibration imu_calibration base_frame "
    "odom_frame use_sim_time namespace front_end estimator mapper map one_process rviz",
    "bag": "input player imu_log rate rviz use_sim_time",
    "demo": "rate rviz mapper use_sim_time",
}


def test_the_nodes_keep_their_topics_services_and_parameters(bench, clip_dir, tmp_path):
    (tmp_path / "wheels.csv").write_text("t,vx,wz\n" + "".join(f"{k / 50},0.5,0.1\n" for k in range(200)))
    (tmp_path / "gnss.csv").write_text(
        "t,latitude,longitude,altitude\n" + "".join(f"{k / 5},47,8,400\n" for k in range(20))
    )
    chain = (clip_dir / "camchain.yaml").read_text() + "T_base_imu: [[1,0,0,0], [0,1,0,0], [0,0,1,0], [0,0,0,1]]\n"
    (tmp_path / "camchain.yaml").write_text(chain)
    files = {"calibration": "camchain.yaml", "wheels": "wheels.csv", "gnss": "gnss.csv"}
    processes = [
        bench.launch("tracker", calibration=clip_dir / "camchain.yaml"),
        bench.launch("imu_buffer"),
        bench.launch("estimator"),
        bench.launch("mapper"),
        bench.launch(
            "player", input=clip_dir, wait_for="nobody", **{key: tmp_path / name for key, name in files.items()}
        ),
    ]
    for process in processes:
        process.wait_until_ready()
    for name, released in PARAMETERS.items():
        listed = bench.call(f"{name}/list_parameters", ListParameters).result.names
        assert set(released.split()) - set(listed) == set()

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


def test_the_executables_and_the_launch_arguments_stay():
    assert all(hasattr(main, name) for name in (*PARAMETERS, "all_in_one"))
    for file, released in ARGUMENTS.items():
        declared = ElementTree.parse(ROOT / f"launch/{file}.launch.xml").findall("arg")
        assert set(released.split()) <= {argument.get("name") for argument in declared}


def test_the_spline_listener_keeps_its_arguments(bench):
    assert list(inspect.signature(SplineListener).parameters)[:3] == ["node", "topic", "keep_s"]
    assert not SplineListener(bench.node).covers(t_ns=0)
    assert list(inspect.signature(SplineListener.pose).parameters) == ["self", "t_ns"]
