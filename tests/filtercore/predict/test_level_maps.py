"""Maps at and between the sites, where the sites have lasting levels."""

from datetime import date
from itertools import product

import numpy as np
import pytest
from scipy import special, stats
from scipy.spatial.distance import cdist

from filtercore import Filter, Model, Moment, Outputs, Particle, Places
from filtercore.build import build_engine
from filtercore.engine import Period
from filtercore.predict.level_kriging import LevelKriging, Levels

GRID = np.array(list(product(range(4), range(3))), dtype=float)
BETWEEN = np.array([[0.5, 0.5], [1.5, 1.2], [2.5, 1.5], [1.1, 1.0], [3.0, 0.5]])
LEVELS = {"covariates": ("intercept", "site")}
ROBUST = {**LEVELS, "noise": "robust"}
GAUSSIAN = {"family": "gaussian", "dispersion": 0.01}


def slope(points):
    return 3 + 0.5 * points[:, 0] + 0.2 * points[:, 1]


def counts(points, periods=12):
    return np.random.default_rng(0).poisson(np.exp(slope(points)), (periods, len(points))) * 1.0


def last(points, y, targets, engine=None, **settings):
    places = (p if isinstance(p, Places) else Places(p) for p in (points, targets))
    model = Model(sites=next(places), **settings)
    outputs = Outputs(targets=next(places), thresholds=40.0, target_threshold=40.0)
    return Filter(model, engine or Moment(), outputs, start=date(2024, 1, 1)).run(y)[-1]


def table(field):
    return np.array([*field.state, *field.rate, field.exceedance])


def test_known_levels_are_kriged_as_by_a_gaussian_process_averaged_over_its_parameters():
    """The exact answer uses covariances and a vague mean, and integrates the scale numerically."""
    rng, count, guess = np.random.default_rng(1), 20, 0.7
    points = rng.random((count + 6, 2))
    far = cdist(points, points)
    levels = rng.multivariate_normal(np.ones(len(far)), np.exp(-far / 0.5))[:count]
    candidates = product(np.geomspace(0.05, 3, 7), (0.01, 0.1, 0.3, 0.55, 0.85))
    logs, means, variances = [], [], []
    for (reach, nugget), scale in product(candidates, np.geomspace(0.02, 20, 40)):
        smooth = np.exp(-far / reach)
        smooth /= 1 - smooth[:count, :count][~np.eye(count, dtype=bool)].mean()
        joint = 1e4 + scale * ((1 - nugget) * smooth + nugget * np.eye(len(far)))
        known, cross = joint[:count, :count], joint[:count, count:]
        prior = stats.invgamma.logpdf(scale, 1.5, scale=guess / 2) + np.log(scale)
        logs.append(prior + stats.multivariate_normal.logpdf(levels, cov=known))
        gain = np.linalg.solve(known, cross)
        means.append(levels @ gain)
        variances.append(joint.diagonal()[count:] - (gain * cross).sum(axis=0))
    chances = np.exp(logs - np.max(logs)) / np.exp(logs - np.max(logs)).sum()
    mean = chances @ means
    sd = np.sqrt(chances @ (variances + (means - mean) ** 2))

    kriging = LevelKriging(far[:count, :count], np.empty((count, 0)), (0.05, 3))
    fit = kriging.fit(Levels(levels, 1e-9 * np.eye(count), np.ones(count, bool), guess))
    weights, left = fit.at(far[count:, :count], np.empty((6, 0)))
    assert weights @ levels == pytest.approx(mean, abs=1e-3)
    # The candidates' disagreement is counted as expected beforehand, not as it turned out.
    assert np.sqrt(left) == pytest.approx(sd, rel=0.05)


def gaussian_world(seed, sites, targets, periods):
    """Readings with some gaps, the last period's x at the targets, and its exact posterior."""
    rng = np.random.default_rng(seed)
    points = rng.random((sites + targets, 2))
    far, lags = cdist(points, points), np.subtract.outer(range(periods), range(periods))
    lasting = 0.9 * np.exp(-far / 0.6) + 0.1 * np.eye(len(far))
    joint = np.kron(np.ones(lags.shape), lasting)
    joint += np.kron(0.6 ** np.abs(lags), 0.15 * np.exp(-far / 0.4))
    x = np.linalg.cholesky(joint) @ rng.standard_normal(len(joint))
    y = (x + 0.1 * rng.standard_normal(len(x))).reshape(periods, -1)
    y[:, sites:] = y[:, 0] = y[1:, 1] = y[:-1, 2] = np.nan
    seen, wanted = np.flatnonzero(~np.isnan(y)), np.arange(-targets, 0)
    cross = joint[np.ix_(seen, wanted)]
    gain = np.linalg.solve(joint[np.ix_(seen, seen)] + 0.01 * np.eye(len(seen)), cross)
    sd = np.sqrt(joint[wanted, wanted] - (gain * cross).sum(axis=0))
    found = last(points[:sites], y[:, :sites], points[sites:], **LEVELS, **GAUSSIAN).map.state
    return found, x[wanted], y.ravel()[seen] @ gain, sd


def test_the_map_is_near_the_exact_law_under_the_true_parameters_and_covers():
    found, truth, mean, sd = (
        np.concatenate(part, axis=-1)
        for part in zip(*(gaussian_world(seed, 30, 40, 8) for seed in range(8)), strict=True)
    )
    assert np.sqrt(np.mean(((found[0] - mean) / sd) ** 2)) < 0.3
    assert np.median(found[1] / sd) == pytest.approx(1, abs=0.12)
    assert ((found[2] < truth) & (truth < found[3])).mean() == pytest.approx(0.9, abs=0.05)


@pytest.mark.parametrize(
    ("engine", "settings", "side"),
    [(Moment(), LEVELS, 1), (Moment(), ROBUST, 1), (Moment(approximation="local"), ROBUST, 1)]
    + [(Moment(), ROBUST | {"family": "binomial"}, side) for side in (1, -1)],
)
def test_sites_that_count_little_weigh_as_much_as_the_rest(engine, settings, side):
    """Levels have no spatial pattern, so the best map is their plain mean.

    A level is less precisely known where events are rare, or where nearly every trial succeeds.
    """
    rng, count = np.random.default_rng(0), 120 if engine.approximation == "local" else 50
    levels, trials = side * rng.normal(-2, 2, count), 5.0
    if "family" in settings:
        y = rng.binomial(trials, special.expit(levels - 2 * side), (12, count))
    else:
        y = rng.poisson(np.exp(levels), (12, count))
    model = Model(sites=Places(rng.random((count, 2))), **settings)
    outputs = Outputs(targets=Places(rng.random((400, 2))))
    found = Filter(model, engine, outputs).run(y, trials)[-1]
    assert found.map.state.mean.mean() == pytest.approx(found.sites.state.mean.mean(), abs=0.1)


ENGINES = [
    (Moment(), ROBUST),
    (Moment(), {"covariates": ("site", "site:weekday")}),
    (Moment(), {}),
    (Particle(samples=40, proposals=10, sweeps=3), {}),
]


@pytest.mark.parametrize(("engine", "settings"), ENGINES)
def test_a_target_at_a_sites_place_gets_that_sites_estimate(engine, settings):
    """With a nugget, on the globe, and with the longitudes written the other way round."""
    sites, y = GRID + np.array([60, 179]), counts(GRID, 4)
    y[:, 5] = np.nan
    targets = Places(sites[::-1] - [0, 360], on_globe=True)
    found = last(Places(sites, on_globe=True), y, targets, engine, nugget=(0.3,), **settings)
    assert table(found.map)[:, ::-1] == pytest.approx(table(found.sites), rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(("engine", "settings"), ENGINES[::3])
def test_the_place_of_twins_gets_a_blend_that_spans_their_disagreement(engine, settings):
    points = np.vstack([GRID[0], GRID])
    y = counts(points, 6)
    y[:, 0] *= 2
    found = last(points, y, GRID[:2], engine, nugget=(0.5,), **settings)
    high, low, other = found.sites.state.mean[:3]
    assert found.map.state.mean == pytest.approx([(high + low) / 2, other], abs=0.02)
    assert found.map.state.lower[0] < low < high < found.map.state.upper[0]


@pytest.mark.parametrize("reading", [np.nan, 1e7])
def test_a_silent_or_broken_twin_leaves_its_place_to_the_other(reading):
    points = np.vstack([GRID[0], GRID])
    y = counts(points)
    y[:, 0] = reading
    found = last(points, y, GRID[:1], **ROBUST)
    assert table(found.map)[:, 0] == pytest.approx(table(found.sites)[:, 1])


@pytest.mark.parametrize(
    ("reading", "since", "settings"),
    [
        (np.nan, 0, ROBUST),
        (1e7, 0, ROBUST),
        (1e7, 6, ROBUST),
        (0, 0, ROBUST),
        (1e7, 0, LEVELS),
        (np.nan, 0, ROBUST | GAUSSIAN),
        (-9999, 0, ROBUST | GAUSSIAN),
        (-9999, 6, ROBUST | GAUSSIAN),
    ],
)
def test_a_silent_or_broken_site_leaves_the_map_elsewhere_as_without_it(reading, since, settings):
    y, broken = counts(GRID, 20), 4  # The target (1.1, 1) is just beside it.
    if "family" in settings:
        y = slope(GRID) + 0.1 * np.random.default_rng(0).standard_normal(y.shape)
    others = np.arange(len(GRID)) != broken
    sound = last(GRID[others], y[:, others], BETWEEN, **settings)
    y[since:, broken] = reading
    faulty = last(GRID, y, BETWEEN, **settings)
    found, without = faulty.map.state, sound.map.state
    # Any shift in the other sites' own estimates is the filter's, and the map must follow it.
    shift = (faulty.sites.state.mean[others] - sound.sites.state.mean).mean()
    assert found.mean == pytest.approx(without.mean + shift, abs=0.03)
    assert without.mean == pytest.approx(slope(BETWEEN), abs=0.15)
    assert found.sd == pytest.approx(without.sd, rel=0.35)


def test_a_hot_spot_that_a_neighbour_bears_out_is_mapped():
    y = np.random.default_rng(0).poisson(50, (12, len(GRID))) * 1.0
    y[:, [4, 5, 7]] *= 20
    assert last(GRID, y, np.array([[1, 1.3]]), **ROBUST).map.rate.mean > 300


def test_a_broken_site_does_not_mislead_through_a_covariate():
    heights = np.random.default_rng(3).random(len(GRID) + len(BETWEEN))
    targets = Places(BETWEEN, columns={"height": heights[12:]})
    y, others = np.round(counts(GRID) * np.exp(heights[:12])), heights[:12] < heights[:12].max()
    y[:, ~others] = 1e9

    def mapped(kept):
        sites = Places(GRID[kept], columns={"height": heights[:12][kept]})
        return last(sites, y[:, kept], targets, covariates=("intercept", "height", "site")).map

    assert mapped(slice(None)).state.mean == pytest.approx(mapped(others).state.mean, abs=0.05)


@pytest.mark.parametrize("count", [1, 2, 3, 12])
def test_uncertainty_grows_with_distance_from_the_sites(count):
    points = GRID[:count]
    targets = np.array([[-away, 0] for away in (0, 0.01, 0.3, 1, 5, 1000)])
    found = last(points, counts(points), targets, **ROBUST)
    state, sites = found.map.state, found.sites.state
    assert (np.diff(state.sd) > 0).all()
    assert state.sd[-1] < 3
    assert state.mean[1] == pytest.approx(sites.mean[0], abs=0.15)
    assert sites.mean.min() - 0.1 < state.mean[-1] < sites.mean.max() + 0.1


def test_one_broken_site_of_three_is_outvoted():
    y = counts(GRID[:3])
    y[:, 1] = 1e9
    found = last(GRID[:3], y, np.array([[0.1, 1.0]]), **ROBUST).map.state
    assert found.mean == pytest.approx(3.2, abs=0.2)


def test_the_map_follows_each_sites_week():
    y, targets = np.full((20, len(GRID)), 100.0), np.array([[0.5, 1], [2.5, 1]])
    y[np.ix_(np.arange(20) % 7 >= 5, GRID[:, 0] < 2)] = 20
    settings = {"covariates": ("intercept", "site", "site:weekday")}
    friday, saturday = (last(GRID, y[:days], targets, **settings).map.rate for days in (19, 20))
    assert friday.mean == pytest.approx([100, 100], rel=0.1)
    assert saturday.mean == pytest.approx([20, 100], rel=0.25)


def test_a_map_changes_nothing_else_and_depends_on_the_state_alone():
    model, y = Model(sites=Places(GRID), **ROBUST), counts(GRID, 6)
    y[0] = np.nan
    many = Outputs(targets=Places(np.tile(BETWEEN, (120, 1))))
    bare, mapping = (build_engine(model, Moment(), outputs) for outputs in (Outputs(), many))
    state = bare.start()
    for day, row in enumerate(y):
        period = Period(np.nan_to_num(row), 1.0 * ~np.isnan(row), day)
        after, estimate, _ = mapping.step(state, period)
        fresh = build_engine(model, Moment(), many).step(state, period)[1]
        state, expected, _ = bare.step(state, period)
        np.testing.assert_equal(dict(after), dict(state))
        np.testing.assert_equal(estimate.sites, expected.sites)
        np.testing.assert_equal(estimate.map, fresh.map)
        rows = np.array(estimate.map.state).reshape(4, 120, -1)
        assert rows[:, -1] == pytest.approx(rows[:, 0])
