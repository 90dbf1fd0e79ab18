import json
import math

from ct_sfm_ros.benchmark.table import Table


def example():
    table = Table("speed", "Speed", {"Name": "", "ms": ".1f"}, notes=["A note."])
    table.add("fast", 1.04)
    table.add("a|b", math.nan)
    table.add("plain")
    return table


def test_a_table_is_markdown_with_its_numbers_to_the_right():
    assert example().to_markdown().splitlines() == [
        "## Speed (speed)",
        "",
        "| Name  |  ms |",
        "| ----- | --: |",
        "| fast  | 1.0 |",
        r"| a\|b  |   - |",
        "| plain |   - |",
        "",
        "A note.",
    ]


def test_json_keeps_every_digit_and_holds_no_nan():
    rows = json.loads(json.dumps(example().to_json(), allow_nan=False))["rows"]
    assert rows[0] == {"Name": "fast", "ms": 1.04}
    assert rows[1]["ms"] is None
