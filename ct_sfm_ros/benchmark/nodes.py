"""The ROS nodes' figures as tables."""

from collections.abc import Iterator

from ct_sfm_ros.benchmark.bench import Bench
from ct_sfm_ros.benchmark.node_costs import has_ros, measure_nodes
from ct_sfm_ros.benchmark.table import Table

_PREFERRED = "rccar"


def nodes(bench: Bench) -> Iterator[Table]:
    if not has_ros() or not bench.recordings:
        reason = "there is no recording" if has_ros() else "ROS 2 is not sourced"
        yield Table("nodes", "The ROS nodes", notes=[f"Skipped: {reason}."])
        return
    name = _PREFERRED if _PREFERRED in bench.recordings else next(iter(bench.recordings))
    measured = measure_nodes(bench.recordings[name])

    columns = {"Node": "", "CPU, % of a core": ".0f", "Peak memory, MB": ".0f"}
    costs = Table("nodes", f"The ROS nodes on {name}, at real speed", columns)
    for node, cost in measured["nodes"].items():
        costs.add(node, 100 * cost["cpu_cores"], cost["memory_mb"])
    yield costs

    columns = dict.fromkeys(("Frames", "Dropped", "Poses"), "d")
    columns |= dict.fromkeys(("Median, ms", "99th percentile", "Most"), ".0f")
    delay, delay_ms = Table("delay", "Delay from image to pose", columns), measured["delay_ms"]
    delay.add(
        *(measured[count] for count in ("frames", "dropped_frames", "poses")),
        *(delay_ms[key] for key in ("median", "p99", "max")),
    )
    yield delay
