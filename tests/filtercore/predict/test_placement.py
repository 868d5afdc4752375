"""Sensors' picks, against dense conditioning of the same Gaussian process."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from filtercore.predict.placement import Placement, Threshold
from filtercore.predict.surrogate import Covariance, Draw, Levels, Sensors, fitted_levels, matched

DRAWS = [Draw(0.5, 0.3, 0.1), Draw(0.8, 0.1, 0.3)]
COVARIANCE = Covariance(lambda scaled: np.exp(-scaled), 0.1, DRAWS, 6, Levels(0.2, 0.15, 0.3, 10))


def conditioned(points, noise, targets, draw):
    """Equations 1 and 2 written out: the anomalies' and the levels' weights, and the variances."""
    sill = draw.sigma2 * sum(draw.alpha ** (2 * k) for k in range(6))
    parts = [
        (lambda away: sill * (0.9 * np.exp(-away / draw.phi) + 0.1 * (away == 0)), noise),
        (lambda away: 0.2 * (0.7 * np.exp(-away / 0.15) + 0.3 * (away == 0)), noise / 10),
    ]
    weights, variances = [], 0
    for kernel, errors in parts:
        # Ordinary kriging, with its Lagrange multiplier last.
        system = np.pad(kernel(cdist(points, points)) + np.diag(errors), (0, 1), constant_values=1)
        system[-1, -1] = 0
        cross = np.vstack([kernel(cdist(points, targets)), np.ones(len(targets))])
        solved = np.linalg.solve(system, cross)
        weights.append(solved[:-1])
        variances += kernel(0) - (solved * cross).sum(axis=0)
    return weights, variances


def exact_loss(points, noise, targets):
    return np.mean([conditioned(points, noise, targets, draw)[1].sum() for draw in DRAWS])


def scattered(count, seed):
    rng = np.random.default_rng(seed)
    return Sensors(rng.random((count, 2)), rng.uniform(0.01, 0.3, count))


def test_added_sensors_are_those_of_an_exhaustive_greedy_search():
    (points, noise), offered = scattered(12, 0), scattered(60, 1)
    targets = np.vstack([offered.points, scattered(40, 2).points])
    picks = Placement(COVARIANCE, Sensors(points, noise), targets).added(offered, 5)
    start, taken = exact_loss(points, noise, targets), []
    for pick in picks:
        losses = [
            exact_loss(np.vstack([points, place]), np.append(noise, error), targets)
            for place, error in zip(*offered, strict=True)
        ]
        taken.append(next(row for row in np.argsort(losses) if row not in taken))
        assert pick == (taken[-1], pytest.approx(losses[taken[-1]] / start - 1, rel=2e-3))
        points, noise = (
            np.vstack([points, offered.points[pick.row]]),
            np.append(noise, offered.noise[pick.row]),
        )


def test_dropped_sensors_are_those_of_an_exhaustive_greedy_search_even_among_twins():
    (points, noise), targets = scattered(15, 3), scattered(100, 4).points
    points[[4, 9]] = points[0]
    picks = Placement(COVARIANCE, Sensors(points, noise), targets).dropped(14)
    start, kept = exact_loss(points, noise, targets), set(range(15))
    for pick in picks:
        without = {row: sorted(kept - {row}) for row in kept}
        losses = {row: exact_loss(points[i], noise[i], targets) for row, i in without.items()}
        best = min(losses, key=losses.get)
        assert pick == (best, pytest.approx(losses[best] / start - 1, rel=0.02))
        kept.remove(best)


@pytest.mark.parametrize(("sites", "size"), [(150, 400), (10, 1500)])
def test_neighbours_and_merged_targets_predict_nearly_the_exact_gain(sites, size):
    (points, noise), offered = scattered(sites, 5), scattered(200, 6)
    targets = scattered(size, 7).points
    picks = Placement(COVARIANCE, Sensors(points, noise), targets).added(offered, 8)
    new = offered.some(np.array([pick.row for pick in picks]))
    after = exact_loss(np.vstack([points, new.points]), np.append(noise, new.noise), targets)
    assert picks[-1].change == pytest.approx(
        after / exact_loss(points, noise, targets) - 1, rel=0.1
    )


def test_doubt_is_the_mean_of_p_times_its_complement_over_simulated_periods():
    (points, noise), target, draw = scattered(6, 8), np.array([[0.4, 0.6]]), DRAWS[0]
    rng = np.random.default_rng(9)
    states = rng.normal(1, 0.7, (6, 20))
    covariance = COVARIANCE._replace(draws=[draw])
    placement = Placement(covariance, Sensors(points, noise), target, Threshold(1.5, states))
    (pick,) = placement.added(Sensors(target + 0.02, np.array([0.05])), 1)

    weights, (before,) = conditioned(points, noise, target, draw)
    _, (after,) = conditioned(
        np.vstack([points, target + 0.02]), np.append(noise, 0.05), target, draw
    )
    mapped, lasting = ((each.T @ states)[0] for each in weights)
    spread = mapped.var() + before + draw.sigma2

    def doubt(left):
        known = rng.normal(lasting.mean(), np.sqrt(spread - left), 400_000)
        chance = stats.norm.sf(1.5, known, np.sqrt(left))
        return np.mean(chance * (1 - chance))

    assert placement.loss == pytest.approx(doubt(before), rel=0.01)
    assert placement.loss * (1 + pick.change) == pytest.approx(doubt(after), rel=0.01)


def test_with_a_threshold_the_pick_goes_where_the_field_is_near_it():
    points = np.array([[0.0, 0], [0.3, 0], [3, 0], [3.2, 0]])
    sensors, offered = (
        Sensors(points, np.full(4, 0.01)),
        Sensors(np.array([[0.15, 0], [3.1, 0]]), np.full(2, 0.01)),
    )
    states = np.array([[-3.0], [-3], [0], [0]])
    picked = [
        Placement(COVARIANCE, sensors, offered.points, threshold).added(offered, 1)[0].row
        for threshold in (None, Threshold(0, states))
    ]
    assert picked == [0, 1]


def test_the_sensors_noise_is_recovered_from_the_variances_that_it_leaves():
    points, noise = scattered(25, 10)
    _, variances = conditioned(points, noise, points, DRAWS[0])
    found = matched(COVARIANCE._replace(draws=DRAWS[:1]), points, variances)
    assert found.noise == pytest.approx(noise, rel=0.03)


@pytest.mark.parametrize("nugget", [0.01, 0.85])
def test_the_levels_covariance_is_recovered(nugget):
    points, truth = scattered(500, 11).points, Levels(2.0, 0.1, nugget)
    matrix = truth.at(cdist(points, points))
    means = np.linalg.cholesky(matrix) @ np.random.default_rng(12).normal(size=500)
    faint = COVARIANCE._replace(draws=[Draw(0.5, 1e-3, 0.1)])
    found = fitted_levels(faint, points, means, 30, (0.01, 1))
    away = np.array([0.01, 0.03, 0.1])
    assert found.variance - found.at(away) == pytest.approx(2 - truth.at(away), rel=0.3)


def test_memory_does_not_grow_with_the_square_of_the_sites():
    def peak(count):
        sensors = scattered(count, 13)
        tracemalloc.start()
        Placement(COVARIANCE._replace(draws=DRAWS[:1]), sensors, sensors.points).dropped(2)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(2400) < 1.2 * peak(300)
