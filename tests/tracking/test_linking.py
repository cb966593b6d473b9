"""The smoother against a dense solution, and the search on made-up likelihoods."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import block_diag

from bayesttl.instrument.series import RecordedSeries
from bayesttl.parallel import one_blas_thread
from bayesttl.tracking.cells import prior_model, with_one_sensor
from bayesttl.tracking.chunk import ChunkLikelihood
from bayesttl.tracking.constants import FollowedSamples, MissionConstants
from bayesttl.tracking.model import STEP_SD, Cells, CouplingStep, WalkModel
from bayesttl.tracking.posterior import link
from bayesttl.tracking.smoother import log_evidence, smooth
from bayesttl.tracking.strength import infer_strength

UM, DAY = 1e-6, 86400.0
NO_CONSTANTS = np.zeros((24, 0))
WIDE = np.zeros(48), np.repeat([6e-3, 6e-4], 24)


@pytest.fixture(autouse=True)
def _one_thread():
    with one_blas_thread():
        yield


def small_case(walk):
    rng, chunks = np.random.default_rng(0), []
    for edges, common in (([0.1, 0.15, 0.3, 0.32], 2), ([0.32, 0.5, 0.56, 0.6], 0)):
        roots = rng.normal(size=(3, 24, 20)) / (20 * UM)
        roots[0] *= common > 0  # A gap.
        precision = roots @ roots.swapaxes(1, 2)
        information = np.einsum("kij,kj->ki", precision, 30 * UM * rng.normal(size=(3, 24)))
        effect, root = (5 * UM * rng.normal(size=(24, n)) for n in (3, common))
        chunks.append(
            Cells(np.array(edges), precision, information, np.zeros((3, 24, 0)), effect, root)
        )
    step = CouplingStep(0.21, np.array([2, 7]), (9.0, 9.0), np.zeros(24))
    precision = block_diag(np.eye(48) / (100 * UM) ** 2, [[2, 1, 0], [1, 2, 0], [0, 0, 1]])
    information = precision @ np.append(50 * UM * rng.normal(size=48), [1, 0, -1])
    return chunks, WalkModel(precision, information, walk * rng.uniform(0.5, 2, 24), (step,))


def dense(chunks, model, instants):
    """One Gaussian of all cells' y and the couplings at the instants, from the walk's kernel."""
    origin, (step,) = chunks[0].edges[0], model.steps
    fine = np.arange(0.5, 600) / 600
    cells = [(a + (b - a) * fine, c) for c in chunks for a, b in pairwise(c.edges)]
    points = [*cells, *((np.array([t]), None) for t in instants)]
    design = []
    for t, chunk in points:
        design.append(
            np.hstack(
                [
                    np.eye(24),
                    np.eye(24) * (t.mean() - origin),
                    chunk.sensor_effect if chunk else np.zeros((24, 3)),
                    chunks[0].common_root * (chunk is chunks[0]),
                    STEP_SD * np.eye(24)[:, step.members] * np.mean(t >= step.time),
                ]
            )
        )
    design = np.vstack(design)
    kernel = [[np.minimum.outer(a, b).mean() - origin for a, _ in points] for b, _ in points]
    prior = np.linalg.inv(model.precision)
    mean = design[:, :51] @ prior @ model.information
    covariance = design @ block_diag(prior, np.eye(4)) @ design.T
    covariance += np.kron(kernel, np.diag(model.walk**2))
    blank = np.zeros((24 * len(instants),) * 2)
    precision = block_diag(*(p for chunk in chunks for p in chunk.precision), blank)
    information = np.concatenate([*(chunk.information.ravel() for chunk in chunks), blank[0]])
    inner, slope = np.eye(len(mean)) + covariance @ precision, information - precision @ mean
    after = np.linalg.solve(inner, covariance)
    evidence = (information + slope) @ mean + slope @ after @ slope - np.linalg.slogdet(inner)[1]
    return (
        (mean + after @ slope)[24 * len(cells) :],
        after[24 * len(cells) :, 24 * len(cells) :],
        evidence / 2,
    )


def test_the_smoother_equals_a_dense_solution():
    instants, offsets = [0.1, 0.12, 0.2, 0.22, 0.31, 0.4, 0.53, 0.6], []
    for walk in (0.0, 5 * UM, 100 * UM):
        chunks, model = small_case(walk)
        mean, covariance, evidence = dense(chunks, model, instants)
        cells = list(smooth(chunks, model))
        for k, t in enumerate(instants):
            rows = slice(24 * k, 24 * k + 24)
            ours = next(cell for cell in cells if cell.start <= t).at(t, NO_CONSTANTS)
            sd = np.sqrt(covariance.diagonal()[rows])
            assert np.abs((ours[0] - mean[rows]) / sd).max() < 1e-3
            assert np.abs((ours[1] - covariance[rows, rows]) / np.outer(sd, sd)).max() < 1e-3
        offsets.append(log_evidence(chunks, model) - evidence)
    assert np.ptp(offsets) < 1e-2


@pytest.mark.parametrize("walk", [3 * UM, 100 * UM, 3000 * UM])
def test_rounding_errors_do_not_grow_over_many_cells(walk):
    """Far from the ends, equal cells must have equal posteriors."""
    root = np.random.default_rng(1).normal(size=(24, 40)) / (20 * UM)
    precision, edges = np.tile(root @ root.T, (600, 1, 1)), np.arange(601) / 72
    chunk = Cells(
        edges,
        precision,
        precision @ np.full(24, 1e-3),
        np.zeros((600, 24, 0)),
        *np.zeros((2, 24, 0)),
    )
    model = WalkModel(np.diag(WIDE[1] ** -2.0), WIDE[0], np.full(24, walk))
    mean, covariance = map(
        np.array, zip(*(c.at(c.start, NO_CONSTANTS) for c in smooth([chunk], model)), strict=True)
    )
    np.testing.assert_allclose(mean, 1e-3, rtol=1e-2)
    np.testing.assert_allclose(covariance[200].diagonal(), covariance[400].diagonal(), rtol=1e-3)


def test_the_scores_give_the_evidence_of_a_further_step():
    chunks, model = small_case(20 * UM)
    cell = next(cell for cell in smooth(chunks, model) if cell.start == 0.5)
    slope, curvature = cell.scores()
    offsets = -np.array([1, 0.25])
    r, n = offsets @ slope[:, 4], offsets @ curvature[:, 4, :, 4] @ offsets
    further = CouplingStep(0.515, np.array([4]), (9.0, 9.0), np.zeros(24))
    gain = log_evidence(chunks, replace(model, steps=(*model.steps, further)))
    expected = (r**2 / (n + STEP_SD**-2) - np.log(1 + n * STEP_SD**2)) / 2
    assert gain - log_evidence(chunks, model) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("count", "noise"), [(8, 1.0), (50, 30.0), (10**5, 0.1)])
def test_the_strength_equals_a_direct_integration(count, noise):
    def evidence(sigma):
        variance = (sigma / UM) ** 2 + noise**2
        return -count / 2 * (np.log(variance) + (9 + noise**2) / variance)

    grid = np.linspace(0, 100 * UM, 2_000_001)
    below = np.cumsum(np.exp(evidence(grid) - evidence(grid).max()))
    expected = np.interp([0.05, 0.5, 0.95], below / below[-1], grid)
    elsewhere = infer_strength(lambda sigma: -1e4 * np.log(sigma / (200 * UM)) ** 2)
    for earlier in (None, elsewhere, infer_strength(evidence)):
        found = infer_strength(evidence, earlier).quantiles(0.05, 0.5, 0.95)
        assert np.abs(found - expected).max() < 0.03 * np.ptp(expected)


def mission(walk, seed=0, extra=lambda t: 0, blind=None, spoil=None, missing=()):
    """A day of 48 cells that measure each coupling to 5 µm/rad, and its history and truth."""
    rng, t = np.random.default_rng(seed), np.arange(0.5, 48 * 31) / (48 * 31) * DAY
    truth = np.cumsum(rng.normal(size=(len(t), 24)), axis=0) * walk / np.sqrt(len(t))
    truth += rng.uniform(-3e-3, 3e-3, 24) + np.outer(t / DAY, rng.uniform(-1e-4, 1e-4, 24))
    truth += extra(t[:, None])
    values = truth.reshape(48, 31, 24).mean(axis=1) + 5 * UM * rng.normal(size=(48, 24))
    if spoil:
        values[spoil] += 60 * UM
    precision = (np.eye(24) - (0 if blind is None else np.outer(blind, blind))) / (5 * UM) ** 2
    rows = np.setdiff1d(np.arange(48), missing)
    chunk = ChunkLikelihood(
        (rows + 0.5) * 1800,
        np.full(len(rows), 1800.0),
        np.tile(precision, (len(rows), 1, 1)),
        values[rows] @ precision,
        *(np.zeros(shape) for shape in ((24, 0), (0, 0), 0, 0, (24, 24))),
    )
    history = link([chunk], np.arange(49) * 1800.0, *WIDE)
    return history, (history.mean - truth[15::31]) / history.sd


@pytest.mark.parametrize("walk", [20 * UM, 200 * UM])
def test_the_walk_is_inferred_and_a_gap_is_bridged(walk):
    history, z = mission(walk, missing=range(20, 28))
    low, high = history.strength.quantiles(0.001, 0.999)
    assert low < walk < high < 1.6 * walk
    assert np.mean(z**2) == pytest.approx(1, abs=0.25)
    assert history.sd[23].min() > 1.5 * history.sd[10].max() and history.used[23] == 0
    assert history.settled and not (history.jumps or history.outliers or history.own_walks)


def test_a_blind_direction_keeps_the_width_of_the_prior():
    blind = (np.eye(24)[6] + np.eye(24)[7]) / np.sqrt(2)
    history, _ = mission(20 * UM, blind=blind)
    assert np.sqrt(blind @ history.course.covariance[0] @ blind) == pytest.approx(6e-3, rel=0.01)
    assert np.delete(history.sd, [6, 7], axis=1).max() < 5 * UM and not history.jumps


@pytest.mark.parametrize(
    ("when", "members"), [(36000, [3]), (36500, [3, 20]), (50111, list(range(24)))]
)
def test_a_step_stays_sharp(when, members):
    size = np.zeros(24)
    size[members] = 200 * UM * (-1) ** np.arange(len(members))
    history, z = mission(20 * UM, extra=lambda t: size * (t >= when))
    assert len(history.jumps) == len(members)
    for jump, k in zip(history.jumps, members, strict=True):
        assert jump.between[0] < when < jump.between[1] < jump.between[0] + 900
        assert abs(jump.size - size[k]) < 4 * jump.size_sd < 40 * UM
    before, after = history.course(jump.time + np.array([-1.0, 1.0])).T
    np.testing.assert_allclose(after - before, size, atol=25 * UM)
    assert np.abs(z).max() < 4.5 and history.strength.median < 26 * UM


def test_a_cell_that_fits_no_neighbour_is_left_out():
    history, z = mission(20 * UM, spoil=30)
    np.testing.assert_allclose(history.outliers, [(54000, 55800)])
    assert np.abs(z).max() < 4.5 and not history.jumps


def test_one_restless_coupling_gets_a_walk_of_its_own():
    history, z = mission(3 * UM, extra=lambda t: 100 * UM * np.eye(24)[5] * np.sin(t / 7000))
    assert list(history.own_walks) == ["rx_pitch_32"] and not history.jumps
    assert np.mean(z[:, 5] ** 2) < 1.6 and history.strength.median < 8 * UM


@pytest.mark.parametrize("seed", range(3))
def test_slopes_and_witnesses_are_constants_and_the_walk_takes_the_rest(seed):
    """Cells measure 24 linear couplings and 12 of a witness in a unit of its own, all mixed."""
    rng, t = np.random.default_rng(seed), (np.arange(48) + 0.5) * 1800
    minutes = np.arange(0, DAY + 1, 60.0)
    phases, periods = rng.uniform(0, 7, 6), rng.uniform(2000, 5000, 6)
    kelvin, at_cells = (295 + np.sin(x[:, None, None] / periods + phases) for x in (minutes, t))
    series = (
        RecordedSeries("heat", "followed", first_values=tuple(kelvin[0, 0])),
        RecordedSeries("twist", "witness"),
    )
    seen = np.abs(minutes - t[22]) > 4000
    constants = MissionConstants(series, FollowedSamples(minutes[seen], kelvin[seen]))
    unit = np.repeat([UM, 1e3], [24, 12])
    slopes, witness = 30 * UM * rng.normal(size=24), 1e5 * rng.normal(size=12)
    walk = np.cumsum(rng.normal(size=(48, 24)), axis=0) * 10 * UM / np.sqrt(48)
    truth = walk + slopes * np.tile(at_cells[:, 0] - kelvin[0, 0], 4)
    root = unit[:, None] * (3 * np.eye(36) + rng.normal(size=(36, 36)) / 4)
    values = np.hstack([truth, np.tile(witness, (48, 1))]) + rng.normal(size=(48, 36)) @ root.T
    precision, rows = np.linalg.inv(root).T @ np.linalg.inv(root), np.r_[:20, 25:48]
    chunk = ChunkLikelihood(
        *(t[rows], np.full(43, 1800.0), np.tile(precision, (43, 1, 1)), values[rows] @ precision),
        *(np.zeros(shape) for shape in ((36, 0), (0, 0), 0, 0, (36, 36))),
        followed=at_cells[rows],
    )
    prior = np.zeros(84), np.concatenate([WIDE[1], 1e3 * unit])
    history = link([chunk], np.arange(49) * 1800.0, *prior, constants)

    z = (history.course.constants - np.append(slopes, witness)) / history.constants_sd
    assert 0.4 < np.mean(z**2) < 1.9 and np.all(history.constants_sd < 1.5 * unit)
    assert history.strength.median == pytest.approx(10 * UM, rel=0.3) and not history.jumps
    z = (history.mean - truth) / history.sd
    assert np.mean(z[rows] ** 2) == pytest.approx(1, abs=0.3) and np.abs(z).max() < 4.5
    assert history.sd[22].mean() > 5 * history.sd[10].mean()  # The gap has no thermometer.
    assert np.std(history.course(t).T - walk) < 2.5 * UM


def test_chunks_of_an_older_sensor_model_keep_their_own_terms():
    def chunk(terms, model):
        sensor = np.ones((24, terms)) * UM, np.eye(terms), np.zeros(terms), np.ones(terms)
        segment = *np.ones((2, 1)), np.eye(24)[None] / UM**2, np.zeros((1, 24))
        return ChunkLikelihood(*segment, *sensor, np.zeros((24, 24)), model)

    chunks, apart = with_one_sensor([chunk(2, 1), chunk(3, 2), chunk(3, 1), chunk(3, 2)])
    assert [len(c.sensor_sd) for c in chunks] == [0, 3, 0, 3] and not apart
    np.testing.assert_allclose(chunks[0].common_covariance, UM**2)
    assert [len(c.sensor_sd) for c in with_one_sensor([chunk(2, 1)] * 2)[0]] == [2, 2]


def test_chunks_share_one_sensor_unless_they_contradict_it():
    def chunk(value):
        sensor = np.ones((24, 1)) * UM, np.array([[100.0]]), np.array([100.0 * value]), np.ones(1)
        return ChunkLikelihood(
            *np.ones((2, 1)),
            np.eye(24)[None] / UM**2,
            np.zeros((1, 24)),
            *sensor,
            np.zeros((24, 24)),
        )

    chunks, apart = with_one_sensor([chunk(x) for x in (0.1, 0.0, 3.0, -0.1, 0.2)])
    assert apart == [2]
    np.testing.assert_allclose(chunks[2].information, -3 / 1.01 / UM)
    np.testing.assert_allclose(chunks[2].common_covariance, UM**2 / 101)
    model = prior_model(chunks, *WIDE)
    assert (model.precision[-1, -1], model.information[-1]) == pytest.approx((401, 20))
