"""The launch files, the configuration and the manual, held against the nodes as they really run."""

import re
from itertools import permutations
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
import rclpy
import yaml
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from support.ros import ROOT, Bench

from ct_sfm_ros.inputs.calibration.load import load_calibration
from ct_sfm_ros.nodes.launching import dds_profile, derive_configurations, given_parameters
from ct_sfm_ros.simulation.rigs import action_rig

LAUNCH_FILES = sorted((ROOT / "launch").glob("*.launch.xml"))
MANUAL = "".join((ROOT / "docs" / page).read_text() for page in ("ros.md", "map.md", "vehicles.md", "recipes.md"))


def describe(bench, name):
    names = bench.call(f"{name}/list_parameters", ListParameters).result.names
    values = bench.call(f"{name}/get_parameters", GetParameters, names=names).values
    descriptors = bench.call(f"{name}/describe_parameters", DescribeParameters, names=names).descriptors
    node = bench.node
    return SimpleNamespace(
        parameters=dict(zip(names, map(parameter_value_to_python, values), strict=True)),
        descriptions={descriptor.name: descriptor.description for descriptor in descriptors},
        publishes={topic: types[0] for topic, types in node.get_publisher_names_and_types_by_node(name, "/")},
        subscribes={topic: types[0] for topic, types in node.get_subscriber_names_and_types_by_node(name, "/")},
        services=dict(node.get_service_names_and_types_by_node(name, "/")),
    )


@pytest.fixture(scope="module")
def nodes(domain, tmp_path_factory):
    with Bench(tmp_path_factory.mktemp("nodes"), domain) as bench:
        bench.launch("tracker", calibration=ROOT / "config/gopro_wide_1080p.yaml")
        bench.launch("imu_buffer", "-r", "imu/accel:=accel")
        bench.launch("estimator", depth=True)
        bench.launch("mapper", grid=True)
        bench.launch("player", demo=True, duration_s=0.1, wait_for="nobody")
        bench.connect()
        found = {process.name: describe(bench, process.name) for process in bench.processes}
    parts = [vars(found[name]) for name in ("tracker", "imu_buffer", "estimator")]
    whole = {key: {name: value for part in parts for name, value in part[key].items()} for key in parts[0]}
    return found | {"all_in_one": SimpleNamespace(**whole)}


@pytest.mark.parametrize(
    ("name", "subscribes", "publishes"),
    [
        ("tracker", "camera/image_raw camera/image_raw/compressed", "tracks tracks/image"),
        ("imu_buffer", "imu", "imu/resampled"),
        ("estimator", "tracks imu/resampled camera/camera_info", "tf odometry path landmarks spline diagnostics"),
        ("mapper", "tracks tracks/picture spline calibration", "tf map/path map/landmarks"),
        ("player", "", "camera/image_raw camera/camera_info imu clock"),
    ],
)
def test_the_nodes_keep_their_topics(nodes, name, subscribes, publishes):
    assert {f"/{topic}" for topic in subscribes.split()} <= nodes[name].subscribes.keys()
    assert {f"/{topic}" for topic in publishes.split()} <= nodes[name].publishes.keys()


@pytest.mark.parametrize("path", LAUNCH_FILES, ids=lambda path: path.name)
def test_a_launch_file_names_only_what_exists_and_documents_its_arguments(nodes, path):
    launch, text = ElementTree.parse(path), path.read_text()
    arguments = launch.findall("arg") + ElementTree.parse(ROOT / "launch/live.launch.xml").findall("arg")
    defaults = {name.get("name"): name.get("default", "") for name in arguments + launch.findall("let")}
    assert set(re.findall(r"\$\(var (\w+)\)", text)) <= {
        *defaults,
        *derive_configurations(defaults, True)[0],
        *dds_profile({}, ""),
        "given_file",
    }
    assert all(argument.get("description") and f"`{argument.get('name')}`" in MANUAL for argument in arguments)
    assert all((ROOT / file).is_file() for file in re.findall(r"\$\(find-pkg-share ct_sfm_ros\)/([\w/.]+)", text))
    assert set(re.findall(r"\$\(var namespace\)(/[\w/]+)", text)) <= nodes["estimator"].services.keys()
    started = launch.findall(".//node[@pkg='ct_sfm_ros']")
    assert started
    for element in started:
        node = nodes[element.get("exec")]
        assert {parameter.get("name") for parameter in element.findall("param[@name]")} <= node.parameters.keys()
        remapped = {"/" + remap.get("from").replace("imu/accel", "accel") for remap in element.findall("remap")}
        assert remapped <= {*node.subscribes, *node.publishes}


@pytest.mark.parametrize("sections", [*permutations(["/**", "/**/estimator", "/robot/estimator"])])
def test_an_argument_beats_the_parameter_file_in_any_order_of_its_sections(bench, tmp_path, sections):
    own = {name: {"ros__parameters": {"odom_frame": "file", "base_frame": "file"}} for name in sections}
    (tmp_path / "own.yaml").write_text(yaml.safe_dump(own, sort_keys=False))
    (tmp_path / "given.yaml").write_text(given_parameters({"odom_frame": "argument"}))
    files = [word for name in ("own", "given") for word in ("--params-file", f"{tmp_path / name}.yaml")]
    node = rclpy.create_node("estimator", namespace="robot", context=bench.context, cli_args=["--ros-args", *files])
    bench.callback(node.destroy_node)
    assert [node.declare_parameter(name, "").value for name in ("odom_frame", "base_frame")] == ["argument", "file"]


def test_every_launch_line_of_the_manual_and_the_configuration_names_real_arguments():
    text = MANUAL + "".join(path.read_text() for path in (ROOT / "config").glob("*.yaml"))
    known = {argument.get("name") for path in LAUNCH_FILES for argument in ElementTree.parse(path).findall("arg")}
    lines = [line for line in text.splitlines() if ".launch.xml " in line or "_topic:=" in line]
    assert len(lines) > 10 and {name for line in lines for name in re.findall(r"(\w+):=", line)} <= known
    wheels = yaml.safe_load((ROOT / "config/ekf.yaml").read_text())["ekf_filter_node"]["ros__parameters"]["odom1"]
    assert f"wheel_topic:={wheels} tf_rate_hz:=0" in MANUAL


def test_the_parameter_file_shows_the_real_defaults(nodes):
    for name, section in yaml.safe_load((ROOT / "config/params.yaml").read_text()).items():
        shown, declared = section["ros__parameters"], nodes[name.removeprefix("/**/")].parameters
        assert shown == {key: declared[key] for key in shown}


def test_every_parameter_is_described_and_those_of_the_nodes_are_in_the_manual(nodes):
    for node in nodes.values():
        ours = node.parameters.keys() - {"use_sim_time", "start_type_description_service"}
        assert all(node.descriptions[name] for name in ours)
        assert [name for name in ours if "." not in name and f"`{name}`" not in MANUAL] == []


def test_rviz_shows_topics_that_are_published_with_the_types_it_expects(nodes):
    layout = yaml.safe_load((ROOT / "config/ct_sfm.rviz").read_text())
    manager = layout["Visualization Manager"]
    published = nodes["tracker"].publishes | nodes["estimator"].publishes | nodes["mapper"].publishes
    shown = [(item["Class"].split("/")[-1], item.get("Topic", {}).get("Value")) for item in manager["Displays"]]
    assert manager["Global Options"]["Fixed Frame"] == nodes["estimator"].parameters["odom_frame"]
    assert ("TF", None) in shown and {"Hide Left Dock", "Hide Right Dock"} <= layout["Window Geometry"].keys()
    assert {topic for _, topic in shown} >= {"path", "landmarks", "tracks/image", "map", "map/path", "map/landmarks"}
    assert all(
        published[f"/{topic}"].endswith(f"/{kind.replace('Map', 'OccupancyGrid')}") for kind, topic in shown if topic
    )


def test_the_demonstration_is_calibrated_for_the_rig_that_renders_it():
    found, rig = load_calibration([ROOT / "config/demo_camchain.yaml"]), action_rig()
    assert (found.camera, found.time_offset_s, found.noise) == (rig.camera, rig.time_offset_s, rig.noise)
    assert found.readout_s == pytest.approx(rig.readout_s)
    np.testing.assert_allclose(found.T_cam_imu, rig.T_cam_imu, atol=1e-9)
