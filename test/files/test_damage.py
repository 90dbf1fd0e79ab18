"""Each reader of our own files is fed damaged copies of a good one. It must give a sound result, or an InputError."""

import io
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from support.command import ct_sfm

from ct_sfm_ros import InputError, Trajectory, load_map
from ct_sfm_ros.files.ply import read_ply
from ct_sfm_ros.files.problems import read_problem
from ct_sfm_ros.files.tum import read_tum
from ct_sfm_ros.inputs.settings_file import read_settings
from ct_sfm_ros.mapping.atlas import Atlas
from ct_sfm_ros.outputs.saved import read_results
from ct_sfm_ros.simulation.problems import paper_problem

STORED = Path(__file__).parents[1] / "released/stored"
WORDS = [
    b"!!bool x",
    b"!!int ",
    b"!!timestamp 9",
    b"!!float _",
    b"&a [*a]",
    b"[" * 3000,
    b"1e999",
    b"nan",
    b"null",
    b"\0",
]
NUMBERS = [0, -1, 2**31, 2**62, -(2**63), 1e300, np.inf, np.nan]


def poses(path):
    trajectory = Trajectory.load(path)
    return trajectory.pose(np.ravel(trajectory.spans_ns))


def pixels(path):
    run = read_results(path.parent)
    return np.hstack([run.landmarks.xyz_m[run.sightings.ids], run.sightings.uv_px, run.sightings.stamp_ns[:, None]])


READERS = {  # each returns numbers that must be finite
    "trajectory.npz": poses,
    "observations.npz": pixels,
    "summary.json": pixels,
    "map.npz": lambda path: Atlas(load_map(path)).cloud()[0],
    "problem.npz": lambda path: read_problem(path)[1].accel_m_s2,
    "landmarks.ply": lambda path: read_ply(path).xyz_m,
    "live.tum": lambda path: read_tum(path).T_world_imu,
    "settings.yaml": lambda path: read_settings(path).tracker.features,
}


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    folder = shutil.copytree(STORED / "results_with_map", tmp_path_factory.mktemp("good") / "run")
    shutil.copy(STORED / "settings.yaml", folder)
    paper_problem("free", 0).save(folder / "problem.npz")
    return folder


@pytest.fixture
def folder(good, tmp_path):
    return shutil.copytree(good, tmp_path / "run")


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def with_bad_bytes(data, rng):
    at = int(len(data) * rng.random() ** pick(rng, [1, 4]))  # headers come first
    filling = pick(rng, [rng.bytes(1), rng.bytes(8), pick(rng, WORDS), b""])
    return data[:at] + filling + data[at + pick(rng, [len(filling), 0, 5, len(data)]) :]


def with_a_bad_array(values, rng):
    if rng.random() < 0.5 and values.size:
        column = values[pick(rng, values.dtype.names)] if values.dtype.names else values
        column.flat[rng.integers(column.size)] = np.array(pick(rng, NUMBERS)).astype(column.dtype)
        return values
    flat = np.atleast_1d(values)
    shapes = [flat[1:], flat[:0], flat[::-1], flat.ravel(), flat[None], flat.T, flat.flat[0], np.array(["x"])]
    return pick(rng, [*shapes, np.array(pick(rng, NUMBERS)), np.zeros(values.shape, pick(rng, ["?", "u8", "c16"]))])


def entries(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(files, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", compression) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def npy(values):
    np.save(buffer := io.BytesIO(), values)
    return buffer.getvalue()


def damaged(data, rng):
    """A checksum finds most damage to an archive, so its entries are also damaged before they are packed."""
    if not data.startswith(b"PK") or rng.random() < 0.2:
        return with_bad_bytes(data, rng)
    name = pick(rng, list(files := entries(data)))
    if rng.random() < 0.3:
        return zipped(files | {name: with_bad_bytes(files[name], rng)})
    with np.errstate(all="ignore"):
        return zipped(files | {name: npy(with_a_bad_array(np.load(io.BytesIO(files[name])), rng))})


@pytest.mark.parametrize("name", READERS)
def test_a_damaged_copy_gives_a_sound_result_or_an_input_error(folder, name, seeds=range(60)):
    path, read = folder / name, READERS[name]
    data, accepted = path.read_bytes(), 0
    assert np.isfinite(read(path)).all()
    for seed in seeds:
        path.write_bytes(damaged(data, np.random.default_rng(seed)))
        with suppress(InputError):
            assert np.isfinite(read(path)).all(), seed
            accepted += 1
    assert accepted < len(seeds)


def huge_header():
    np.lib.format.write_array_header_1_0(
        buffer := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (10**11, 3)}
    )
    return buffer.getvalue()


@pytest.mark.parametrize("name", [name for name in READERS if name.endswith(".npz")])
def test_an_archive_is_not_believed(folder, name):
    files = entries((folder / name).read_bytes())
    largest = max(files, key=lambda entry: len(files[entry]))
    for changes, words in (
        ({largest: huge_header()}, "states the shape"),
        ({largest: npy(np.zeros(5_000_000))}, "unpacks to"),
        ({"format_version.npy": npy(np.inf)}, "no whole number"),
    ):
        (folder / name).write_bytes(zipped(files | changes, zipfile.ZIP_DEFLATED))
        with pytest.raises(InputError, match=words):
            READERS[name](folder / name)


@pytest.mark.parametrize("name", ["summary.json", "landmarks.ply", "live.tum", "map.npz", "trajectory.npz"])
def test_a_huge_file_is_refused_unread(folder, name):
    with (folder / name).open("ab") as file:
        file.truncate(200 << 30)  # a hole, which takes no room
    with pytest.raises(InputError, match=name):
        READERS[name](folder / name)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("summary.json", "[" * 100_000, "damaged"),
        ("live.tum", "0 0 0 0 0 0 0 1\n" * 1_000_001, "1,000,000 lines"),
        ("settings.yaml", "map: {enabled: !!bool x}", "not plain YAML"),
    ],
    ids=["nested", "long", "tagged"],
)
def test_text_past_a_limit_is_refused(folder, name, text, words):
    (folder / name).write_text(text)
    with pytest.raises(InputError, match=words):
        READERS[name](folder / name)


@pytest.mark.parametrize("table", ["positions_m", "rotations"])
def test_export_refuses_a_spline_that_is_not_finite(folder, table):
    arrays = dict(np.load(folder / "trajectory.npz"))
    arrays[table][20] = np.nan
    np.savez(folder / "trajectory.npz", **arrays)
    options = ("--input", STORED / "input", "--format", "nerfstudio", "--out", folder / "model")
    assert "not finite" in ct_sfm("export", folder, *options, status=2)
