import pytest
from support.recordings import FRAME_NS, UNIX_NS, index_of, write_frames

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.inputs.recording import open_recording

TIMES_S = [k / 20 for k in range(12)]


def timeline(recording, start_ns=UNIX_NS):
    return [((frame.stamp_ns - start_ns) / FRAME_NS, index_of(frame)) for frame in recording.frames()]


@pytest.mark.parametrize("name", ["images/frame_{}.jpg", "left/{:06d}.png", "{}.JPG"])
def test_frames_are_taken_in_the_order_of_their_numbers(tmp_path, name):
    recording = open_recording(write_frames(tmp_path, 12, name, first=1))
    assert timeline(recording) == [(k, k) for k in range(12)] and recording.warnings == []


@pytest.mark.parametrize(
    "text",
    [
        "# times of 2024\n" + "\r\n".join(f"{t:e}" for t in TIMES_S),
        "time (s)\n" + "\n\n".join(f'"{t:.3f}";'.replace(".", ",") for t in TIMES_S),
        "\n".join(f"1970-01-01 00:00:{t:012.9f}" for t in TIMES_S),
        "time,remark\n" + "\n".join(f"{t},checked" for t in TIMES_S),
        "\n".join(f"{k / 20} images/frame_{k}.jpg" for k in range(12)),
        "\n".join(f"{k / 20},frame_{k}.jpg" for k in range(12)),
    ],
)
def test_the_spelling_of_the_times_changes_nothing(tmp_path, text):
    (write_frames(tmp_path, 12) / "times.txt").write_text(text)
    assert timeline(open_recording(tmp_path), 0) == [(k, k) for k in range(12)]


@pytest.mark.parametrize(("first", "lost"), [(100, 5), (0, 11), (1, 0)])
def test_a_missing_or_corrupt_frame_shifts_no_other(tmp_path, first, lost):
    (write_frames(tmp_path, 12, first=first) / f"images/frame_{first + lost}.jpg").unlink()
    (tmp_path / f"images/frame_{first + 3}.jpg").write_bytes(b"\xff\xd8 junk")
    recording = open_recording(tmp_path)
    assert timeline(recording) == [(k, k) for k in range(12) if k not in (3, lost)]
    assert [finding.kind for finding in recording.findings] == ["missing_file", "damaged"]


def test_a_missing_frame_at_an_unknown_end_is_refused(tmp_path):
    (write_frames(tmp_path, 12) / "images/frame_0.jpg").unlink()
    with pytest.raises(InputError, match="12 times for the 11 images"):
        open_recording(tmp_path)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (TIMES_S[:-1], "11 times for the 12 images"),
        ([0.0, "0.o5", *TIMES_S[2:]], "line 2 is '0.o5'"),
        ([f"{k} {t}" for k, t in enumerate(TIMES_S)], "holds 0 times"),
        ([50 * k for k in range(12)], "50 apart.*in seconds"),
        ([UNIX_NS + k * FRAME_NS for k in range(12)], "in seconds"),
    ],
)
def test_times_that_could_be_misread_are_refused(tmp_path, lines, message):
    (write_frames(tmp_path, 12) / "times.txt").write_text("\n".join(map(str, lines)))
    with pytest.raises(InputError, match=message):
        open_recording(tmp_path)
