"""The ROS nodes' figures as tables."""

import math
from collections.abc import Iterator
from statistics import median

from ct_sfm_ros.benchmark.bench import Bench
from ct_sfm_ros.benchmark.node_costs import has_ros, measure_nodes
from ct_sfm_ros.benchmark.speed import timed_run
from ct_sfm_ros.benchmark.table import Table

_PREFERRED = "rccar"


def nodes(bench: Bench) -> Iterator[Table]:
    if not has_ros() or not bench.recordings:
        reason = "there is no recording" if has_ros() else "ROS 2 is not sourced"
        yield Table("nodes", "The ROS nodes", notes=[f"Skipped: {reason}."])
        return
    name = _PREFERRED if _PREFERRED in bench.recordings else next(iter(bench.recordings))
    folder = bench.recordings[name]
    setups = {"Three nodes": measure_nodes(folder), "One process": measure_nodes(folder, ["all_in_one"])}
    if bench.earlier:
        setups["Earlier release"] = measure_nodes(folder, python=bench.earlier_python)
    offline_s = median(timed_run(folder, "--no-refine").work_s for _ in range(3))  # one run may be out by half

    columns = {"Set-up": "", "CPU, % of a core": ".0f", "Over --no-refine's stages": ".2f", "Peak memory, MB": ".0f"}
    costs = Table("nodes", f"The ROS nodes on {name}, at real speed", columns)
    columns = {"Set-up": ""} | dict.fromkeys(("Frames", "Dropped", "Poses"), "d")
    columns |= dict.fromkeys(("Median, ms", "99th percentile", "Most"), ".1f") | {"Median over earlier": ".2f"}
    delay = Table("delay", "Delay from image to pose", columns)
    earlier_ms = setups["Earlier release"]["delay_ms"]["median"] if bench.earlier else math.nan
    for setup, found in setups.items():
        cores, memory_mb = (sum(cost[key] for cost in found["nodes"].values()) for key in ("cpu_cores", "memory_mb"))
        costs.add(setup, 100 * cores, cores * found["duration_s"] / offline_s, memory_mb)
        counts = (found[count] for count in ("frames", "dropped_frames", "poses"))
        delay.add(setup, *counts, *found["delay_ms"].values(), found["delay_ms"]["median"] / earlier_ms)
    for node, cost in setups["Three nodes"]["nodes"].items():
        costs.add(f"{node} alone", 100 * cost["cpu_cores"], None, cost["memory_mb"])
    yield from (costs, delay)
