import pytest

from ct_sfm_ros.cli.common import load_settings
from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.settings_file import read_settings
from ct_sfm_ros.settings import Settings


def test_set_overrides_the_file_which_overrides_the_defaults(tmp_path):
    (tmp_path / "a.yaml").write_text("format_version: 1\ntracker:\n  features: 77\nsolver.spline: se3\ndense:\n")
    assert read_settings(tmp_path / "a.yaml") == Settings().updated({"tracker.features": 77, "solver.spline": "se3"})
    settings = load_settings(tmp_path / "a.yaml", ["tracker.features=88"])
    assert (settings.tracker.features, settings.solver.spline) == (88, "se3")


def test_an_empty_file_changes_nothing(tmp_path):
    (tmp_path / "a.yaml").touch()
    assert read_settings(tmp_path / "a.yaml") == Settings()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"tracker: {featurs: 1}", "Did you mean tracker.features"),
        (b"tracker: {features: many}", "whole number"),
        (b"tracker: {features: [1, 2]}", "several values"),
        (b"tracker:\n  features: 1\n x: 2", "Line 3"),
        (b"tracker: !!python/tuple [1]", "not plain YAML"),
        (b"\xff\x00\x01", "not plain YAML"),
        (b"- tracker", "no sections"),
        (b"format_version: 2", "Update"),
        pytest.param(b"#" * 200_000, "too large", id="large"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, content, cause):
    (tmp_path / "a.yaml").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.yaml: .*{cause}"):
        read_settings(tmp_path / "a.yaml")
