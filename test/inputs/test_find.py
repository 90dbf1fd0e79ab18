import pytest

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.describe import describe
from ct_sfm_ros.settings.inputs import InputSettings


@pytest.mark.parametrize(
    ("name", "head", "words"),
    [
        ("map.npz", b"PK\3\4", "goes to --map"),
        ("imu.xlsx", b"PK\3\4", "save it as CSV"),
        ("landmarks.ply", b"ply\n", "a point cloud"),
        ("notes.pdf", b"%PDF-1.7", "of no kind that can be read: it starts with b'%PDF"),
        ("clip.mp4", b"\1\2", "cut short"),
    ],
)
def test_a_file_of_another_kind_is_not_called_a_video(tmp_path, name, head, words):
    (tmp_path / name).write_bytes(head + bytes(range(256)))
    with pytest.raises(InputError, match=words):
        describe(tmp_path / name, [], [], InputSettings())
