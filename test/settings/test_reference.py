import re
from pathlib import Path

from ct_sfm_ros.inputs.settings_file import read_settings
from ct_sfm_ros.settings import Settings
from ct_sfm_ros.settings.reference import page


def test_the_page_in_the_docs_is_current():
    stored = (Path(__file__).parents[2] / "docs" / "settings.md").read_text(encoding="utf-8")
    assert stored == page(), "run: python -m ct_sfm_ros.settings.reference > docs/settings.md"


def test_every_default_is_listed_as_it_can_be_typed():
    listed = {key: text.strip('"') for key, text in re.findall(r"^\| `(\S+)` \| `(\S+)` \|", page(), re.MULTILINE)}
    assert list(listed) == [entry.key for entry in Settings().entries()]
    assert Settings().updated(listed) == Settings()


def test_the_example_file_and_the_example_flags_agree(tmp_path):
    (tmp_path / "settings.yaml").write_text(page().partition("```yaml")[2].partition("```")[0])
    flags = dict(re.findall(r"--set (\S+)=(\S+)", page()))
    assert read_settings(tmp_path / "settings.yaml") == Settings().updated(flags) != Settings()
