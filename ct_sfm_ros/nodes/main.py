"""The executables. Ctrl-C exits 0 at any moment; a bad parameter or file exits 2."""

import faulthandler
import importlib
import os
import signal
import sys
from functools import partial
from typing import NoReturn

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.nodes.advice import in_ros_terms

_TEARDOWN_S = 4.5  # ros2 launch escalates after 5
_ALL_IN_ONE = ("imu_buffer", "tracker", "estimator")  # in the order of their data


def run(name: str) -> NoReturn:
    signals: list[int] = []  # no Event: ros2 launch signals twice, and a second handler could wait on the first's lock
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    # The matrices are too small to gain from threads, and the other nodes need the cores.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(variable, "1")
    sys.setswitchinterval(0.001)  # TF must not wait 5 ms for the solver's thread to let go
    try:
        import rclpy
        from rclpy.signals import SignalHandlerOptions
    except ImportError as error:
        print(f"{name} needs ROS 2 ({error}). Run: source /opt/ros/<distribution>/setup.bash", file=sys.stderr)
        sys.exit(2)

    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        print(f"{name} cannot use its arguments: {error}. Their form is: --ros-args -p NAME:=VALUE", file=sys.stderr)
        sys.exit(2)
    status, nodes = 0, []
    try:
        from ct_sfm_ros.nodes.loop import spin

        nodes = [_node_class(part)() for part in (_ALL_IN_ONE if name == "all_in_one" else [name])]
        if name == "all_in_one":
            nodes[2:2] = nodes[1].further()
        spin(nodes, is_stopped=lambda: bool(signals))
    except InputError as error:
        rclpy.logging.get_logger(name).fatal(in_ros_terms(str(error)))
        status = 2
    except ModuleNotFoundError as error:
        rclpy.logging.get_logger(name).fatal(
            f"The library {error.name} is missing. docs/ros.md says how to install it."
        )
        status = 2
    sys.stdout.flush()
    # The middleware can hang in its teardown with Python's lock held, where no signal handler runs. This needs no lock.
    faulthandler.dump_traceback_later(_TEARDOWN_S, exit=True)
    for node in nodes:
        node.destroy_node()
    rclpy.shutdown()
    os._exit(status)  # a thread may be inside the compiler, which neither stops nor survives Python's shutdown


def _node_class(name: str) -> type:
    return getattr(importlib.import_module(f"ct_sfm_ros.nodes.{name}"), f"{name.title().replace('_', '')}Node")


tracker, imu_buffer, estimator, mapper, player, all_in_one = (
    partial(run, name) for name in ("tracker", "imu_buffer", "estimator", "mapper", "player", "all_in_one")
)

if __name__ == "__main__":
    run(sys.argv[1])  # also the benchmark's probe, which is no executable
