import json
import math

from ct_sfm_ros.benchmark.table import Table, at_least, at_most


def example():
    table = Table("speed", "Speed", {"Name": "", "ms": ".1f"}, notes=["A note."])
    table.add("fast", 1.04, target=at_most(1.04, 2))
    table.add("a|b", math.nan, target=at_most(math.nan, 2))
    table.add("plain")
    return table


def test_a_table_is_markdown_with_each_figure_beside_its_target():
    assert example().to_markdown().splitlines() == [
        "## Speed (speed)",
        "",
        "| Name  |  ms | Target | Met    |",
        "| ----- | --: | ------ | ------ |",
        "| fast  | 1.0 | ≤ 2    | yes    |",
        r"| a\|b  |   - | ≤ 2    | **no** |",
        "| plain |   - |        |        |",
        "",
        "A note.",
    ]


def test_json_keeps_every_digit_and_holds_no_nan():
    rows = json.loads(json.dumps(example().to_json(), allow_nan=False))["rows"]
    assert rows[0] == {"Name": "fast", "ms": 1.04, "Target": "≤ 2", "Met": True}
    assert rows[1]["ms"] is None


def test_a_joint_target_needs_both_parts():
    assert [(at_least(x, 1) & at_most(x, 2)).is_met for x in (0.5, 1.5, 2.5, math.nan)] == [False, True, False, False]
