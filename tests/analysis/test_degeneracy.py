import numpy as np
import pytest
from support import NO_MOSA_YAW, assert_honest, fitted

from bayesttl.analysis.degeneracy import sparse_basis
from bayesttl.instrument.constellation import MOSAS

PAIRS = list(zip(MOSAS[::2], MOSAS[1::2], strict=True))


def weights(result, key="degenerate_directions"):
    return [{name: round(w, 1) for name, w in d["weights"].items()} for d in result.summary[key]]


def test_zeta_cannot_see_six_sums():
    result = fitted(NO_MOSA_YAW, model="static")
    assert weights(result) == [
        {f"{side}_yaw_{a}": 1, f"{side}_yaw_{b}": 1} for a, b in PAIRS for side in ("rx", "tx")
    ]
    first = result.summary["degenerate_directions"][0]
    difference = np.std(result.samples[:, 6] - result.samples[:, 7]) * 1e6
    lead = "spacecraft 1: rx_yaw_12 + rx_yaw_13 is unconstrained; their difference is known to "
    assert float(first["text"].removeprefix(lead).split()[0]) == pytest.approx(difference, rel=0.05)
    assert first["harms_michelson"] and "coherence of 0.9999" in first["cause"]
    assert {d["cause"] for d in result.summary["degenerate_directions"]} == {first["cause"]}
    assert "--channels all" in first["remedy"]
    assert result.summary["requirement"]["probability_met"] < 0.01
    assert_honest(result)


def test_all_channels_leave_three_harmless_ones():
    result = fitted(NO_MOSA_YAW, model="static", channels="all")
    assert weights(result) == [
        {f"rx_yaw_{a}": 1, f"rx_yaw_{b}": 1, f"tx_yaw_{a}": -1, f"tx_yaw_{b}": -1} for a, b in PAIRS
    ]
    assert not any(d["harms_michelson"] for d in result.summary["degenerate_directions"])
    assert result.summary["requirement"]["probability_met"] > 0.99
    assert result.summary["truth"]["leftover"]["worst_ratio"] < 1
    assert_honest(result)


def test_weak_mosa_jitter_gives_correlations_and_strong_gives_nothing():
    weak, strong = (fitted({"jitter.mosa_yaw": level}, model="drift") for level in (1e-9, 1e-8))
    assert len(weak.summary["correlated_directions"]) == 6
    assert all("yaw" in name for row in weights(weak, "correlated_directions") for name in row)
    assert weights(strong) == weights(strong, "correlated_directions") == []


def test_directions_come_from_the_data():
    no_roll = {"jitter": {"spacecraft_roll": 0, "mosa_pitch": 0}, "ttl.drift": 0}
    result = fitted(no_roll, model="static")
    assert weights(result) == [
        {f"{side}_pitch_{a}": 1, f"{side}_pitch_{b}": 1} for a, b in PAIRS for side in ("rx", "tx")
    ]
    assert "two pitch angles" in result.summary["degenerate_directions"][0]["cause"]


@pytest.mark.parametrize("seed", range(5))
def test_a_sparse_basis_is_recovered_from_any_rotation(seed):
    rng = np.random.default_rng(seed)
    sparse = np.zeros((3, 9))
    for row, columns in zip(sparse, rng.permutation(9)[:6].reshape(3, 2), strict=True):
        row[columns] = rng.uniform(0.5, 1, 2)
    rows, _ = sparse_basis(np.linalg.qr(sparse.T @ rng.normal(size=(3, 3)))[0])
    assert {tuple(np.abs(row) > 1e-9) for row in rows} == {tuple(row > 0) for row in sparse}
