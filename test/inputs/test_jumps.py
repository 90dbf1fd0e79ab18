import numpy as np
import pytest

from ct_sfm_ros.inputs.jumps import without_jumps
from ct_sfm_ros.inputs.stamps import time_order

T_NS = np.arange(4000) * 5_000_000 + np.random.default_rng(0).integers(0, 300, 4000) * 1000


def mended(t_ns):
    findings = []
    return without_jumps(t_ns, "log", findings), " ".join(map(str, findings))


@pytest.mark.parametrize(
    ("period_ns", "is_signed"),
    [
        (2**32 * 1000, False),
        (2**32 * 1000, True),
        (2**32, False),
        (2**16 * 10**6, False),
        (2**20 * 1000, False),
        (86_400 * 10**9, False),
    ],
)
def test_a_counter_that_overflows_is_unwrapped(period_ns, is_signed):
    stored_ns = (T_NS - 8 * 10**9) % period_ns - is_signed * (period_ns // 2)
    t_ns, said = mended(stored_ns)
    np.testing.assert_array_equal(t_ns, T_NS - T_NS[0] + stored_ns[0])
    assert f"overflows every {period_ns / 1e9:.6g} s" in said


@pytest.mark.parametrize("late_s", [-1.9, -0.04, -1000.0, 0.5])
def test_stamps_that_are_early_or_late_for_a_while_are_put_back(late_s):
    stored_ns = T_NS.copy()
    stored_ns[1600:1900] += round(1e9 * late_s)
    stored_ns[3000:3020] += round(1e9 * late_s)
    t_ns, said = mended(stored_ns)
    np.testing.assert_allclose(t_ns, T_NS, atol=3e5)
    assert f"from 8.00 to 9.49 s, 300 stamps are {abs(late_s):.3f} s too {'late' if late_s > 0 else 'early'}" in said


@pytest.mark.parametrize(
    "rows",
    [
        np.r_[:500, 501:900, 500, 900:4000],
        np.r_[:500, 900:950, 500:900, 950:4000],
        np.r_[:900, 500:550, 900:4000],
        np.r_[:500, 550:600, 500:550, 600:4000],
        np.r_[3999:-1:-1],
        np.random.default_rng(1).permutation(4000),
    ],
)
def test_rows_that_are_only_out_of_order_keep_their_stamps(rows):
    t_ns, said = mended(T_NS[rows])
    assert not said
    np.testing.assert_array_equal(t_ns[time_order(t_ns, t_ns[:, None], "log", "samples", [])], T_NS)


def test_a_clock_that_is_reset_is_no_overflow():
    stored_ns = np.r_[T_NS[:1500], T_NS[:2500]]
    np.testing.assert_array_equal(mended(stored_ns)[0], stored_ns)
