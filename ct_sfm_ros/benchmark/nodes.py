"""The ROS nodes' figures as tables."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from statistics import median

from ct_sfm_ros.benchmark.bench import Bench
from ct_sfm_ros.benchmark.node_costs import NODES, NodeCosts, has_ros, measure_nodes
from ct_sfm_ros.benchmark.speed import run_peer
from ct_sfm_ros.benchmark.table import Table

_PREFERRED = "rccar"
_THREE, _EARLIER = "Three nodes", "Earlier release"


def nodes(bench: Bench, repeats: int = 5) -> Iterator[Table]:
    if not has_ros() or not bench.recordings:
        reason = "there is no recording" if has_ros() else "ROS 2 is not sourced"
        yield Table("nodes", "The ROS nodes", notes=[f"Skipped: {reason}."])
        return
    name = _PREFERRED if _PREFERRED in bench.recordings else next(iter(bench.recordings))
    measure = partial(measure_nodes, bench.recordings[name])
    setups: dict[str, Callable[[], NodeCosts]] = {
        _THREE: measure,
        "One process": partial(measure, ["all_in_one"]),
        "On one busy core, with TF": partial(measure, ["all_in_one"], reads_tf=True, on_busy_core=True),
    } | ({_EARLIER: partial(measure, python=bench.earlier_python)} if bench.earlier else {})
    runs, peers_ms = {setup: list[NodeCosts]() for setup in setups}, []
    for _ in range(repeats):  # in turn, since a machine's speed drifts
        peers_ms.append(run_peer(bench.peer, bench.recordings[name])[0] if bench.peer else math.nan)
        for setup, run in setups.items():
            runs[setup].append(run())
    yield _costs(f"The ROS nodes on {name}, at real speed, as the median of {repeats}", runs, median(peers_ms))
    yield _delays(runs)


def _costs(title: str, runs: dict[str, list[NodeCosts]], peer_ms: float) -> Table:
    columns = {"CPU, % of a core": ".0f", "Ms a frame": ".1f", "Share of the peer's": ".2f", "Peak memory, MB": ".0f"}
    table = Table("nodes", title, {"Set-up": ""} | columns)
    rows = [(setup, found, list(found[0].cpu_s)) for setup, found in runs.items()]
    for setup, found, names in rows + [(f"{node} alone", runs[_THREE], [node]) for node in NODES]:
        cpu_s = median(sum(run.cpu_s[node] for node in names) for run in found)
        memory_mb = median(sum(run.memory_mb[node] for node in names) for run in found)
        frame_ms = 1e3 * cpu_s / found[0].frames
        table.add(setup, 100 * cpu_s / found[0].duration_s, frame_ms, frame_ms / peer_ms, memory_mb)
    table.notes += [f"The peer takes {peer_ms:.1f} ms a frame."] if math.isfinite(peer_ms) else []
    return table


def _delays(runs: dict[str, list[NodeCosts]]) -> Table:
    columns = {"Set-up": ""} | dict.fromkeys(("Frames", "Most dropped", "Fewest poses"), "d")
    columns |= dict.fromkeys(("Median, ms", "99th percentile", "Most"), ".1f")
    table = Table("delay", "Delay from image to pose", columns | {"99th over median": ".2f", "Over earlier": ".2f"})
    earlier_ms = median(run.delay_ms(50) for run in runs[_EARLIER]) if _EARLIER in runs else math.nan
    for setup, found in runs.items():
        counts = found[0].frames, max(run.dropped_frames for run in found), min(len(run.delays_s) for run in found)
        delays_ms = [median(run.delay_ms(percent) for run in found) for percent in (50, 99, 100)]
        spread = median(run.delay_ms(99) / run.delay_ms(50) for run in found)
        table.add(setup, *counts, *delays_ms, spread, delays_ms[0] / earlier_ms)
    return table
