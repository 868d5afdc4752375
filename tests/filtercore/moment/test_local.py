"""Large networks: learning from a sample, tiles, and sites that come and go."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from filtercore import Filter, Model, Moment, Outputs, Places, Range, tuning
from filtercore.build import build_engine
from filtercore.engine import Period
from filtercore.model.families import FAMILIES, family_of
from filtercore.model.simulation import Truth, simulate
from filtercore.model.space import some
from filtercore.moment import learning, local
from filtercore.moment.filters import Filters
from filtercore.moment.sample import chosen
from filtercore.moment.screening import Verdicts
from filtercore.moment.track import unpacked
from filtercore.numerics import compiled

LOCAL = Moment(approximation="local")
ROBUST = {"covariates": ("intercept", "site"), "noise": "robust"}


def network(sites, periods, phi=3.0, exposure=1.0, **settings):
    """One site in each unit of area, of which a fifth are silent in each period."""
    rng = np.random.default_rng(0)
    places = Places(rng.uniform(0, sites**0.5, (sites, 2)))
    model = Model(sites=places, range=Range(min=0.5, max=20.0), **settings)
    figures = {"levels": 0.1} if "site" in model.covariates else {}
    exposures = exposure * (rng.random((periods, sites)) > 0.2)
    empty = [Period(None, row, day) for day, row in enumerate(exposures)]
    draws = list(
        simulate(model, Truth(0.8, 0.09, phi, {"intercept": 2}, figures=figures), empty, rng)
    )
    data = [period._replace(y=draw.y) for period, draw in zip(empty, draws, strict=True)]
    return model, data, np.array([draw.state for draw in draws])


def run(model, options, periods, outputs=Outputs(), engine=None, state=None):  # noqa: B008
    engine = engine or build_engine(model, options, outputs)
    state, estimates = state or engine.start(), []
    for period in periods:
        state, estimate, _ = engine.step(state, period)
        estimates.append(estimate)
    return engine, state, estimates


def gap(found, wanted):
    return np.sqrt(np.mean(((found.mean - wanted.mean) / wanted.sd) ** 2))


def only(periods, rows):
    return [p._replace(y=p.y[rows], exposure=p.exposure[rows]) for p in periods]


@pytest.mark.parametrize(("phi", "within"), [(3.0, 0.08), (16.0, 0.15)])
def test_tiles_are_close_to_the_exact_gaussian_posterior(phi, within):
    model, periods, _ = network(260, 5, phi, family="gaussian", dispersion=0.15)
    filters = Filters(model, tiled=True)
    track = filters.begin(0, periods[0])
    values = {"alpha": 0.8, "sigma2": 0.09, "phi": phi, "nugget": 0.0, "smoothness": 1.5}
    dynamics = filters.bank.uncorrelated({k: np.array([v]) for k, v in values.items()}, 1.0)
    tiling = filters.first_tiling()
    first = filters.bank.first(dynamics, track.hyper, 0, tiling)
    belief = filters.belief(track)._replace(gaussians=first, dynamics=dynamics)
    for period in periods:
        belief = local.advanced(filters.bank, belief, period, Verdicts.trusting(260))
    (mean,), (variance,) = belief.at_points(filters.bank.space.loading(4, 4, None), 0)

    points, t = model.sites.coordinates, np.arange(5)
    steps = np.tril(0.8 ** np.abs(t - t[:, None]))
    space = np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / phi)
    centre, spread = track.hyper.beta_mean[0], 0.09 / track.hyper.beta_precision[0]
    joint = 0.09 * np.kron(steps @ steps.T, space) + spread
    seen = np.concatenate([period.exposure for period in periods]) > 0
    y = np.concatenate([period.y for period in periods])[seen] - centre
    inverse = np.linalg.inv(joint[seen][:, seen] + 0.15 * np.eye(seen.sum()))
    cross = joint[-260:, seen]
    exact = np.diag(joint[-260:, -260:] - cross @ inverse @ cross.T)
    assert len(tiling.tiles) > 4
    assert np.sqrt(np.mean((mean - centre - cross @ inverse @ y) ** 2 / exact)) < within
    assert variance == pytest.approx(exact, rel=0.15)
    # Counting the halos' readings again would make the intercept far too certain.
    sd = np.sqrt(spread - spread**2 * inverse.sum())
    place = tiling.tiles[0].located(np.array([260]))[0]
    assert belief.gaussians.covariance[0, place * (place + 3) // 2] ** 0.5 == pytest.approx(
        sd, rel=0.3
    )
    assert belief.gaussians.mean[0, 260] == pytest.approx(
        centre + spread * (inverse @ y).sum(), abs=sd
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_agrees_with_the_whole_filter_and_covers_the_truth(family):
    dispersion = 0.2 if FAMILIES[family].dispersion_is else None
    trials = 40.0 if FAMILIES[family].trials else 1.0
    model, periods, x = network(
        150, 9, exposure=trials, family=family, dispersion=dispersion, **ROBUST
    )
    whole, tiled = (run(model, options, periods)[2] for options in (Moment(), LOCAL))
    assert 0 < gap(tiled[-1].sites.state, whole[-1].sites.state) < 0.15
    lower, upper = np.array([estimate.sites.state[2:] for estimate in tiled[4:]]).transpose(1, 0, 2)
    assert 0.8 < np.mean((lower < x[4:]) & (x[4:] < upper)) < 0.98


def test_a_map_has_no_seams_and_gives_a_site_its_own_estimate():
    model, periods, _ = network(200, 4, **ROBUST)
    line = np.column_stack([np.linspace(0, 14, 1400), np.full(1400, 7.0)])
    outputs = Outputs(targets=Places(np.vstack([line, model.sites.coordinates[:20]])))
    whole, tiled = (run(model, options, periods, outputs)[2][-1] for options in (Moment(), LOCAL))
    mean, smooth = tiled.map.state.mean, whole.map.state.mean
    assert np.abs(np.diff(mean[:1400] - smooth[:1400])).max() < 0.01
    assert gap(tiled.map.state, whole.map.state) < 0.25
    assert mean[1400:] == pytest.approx(tiled.sites.state.mean[:20], abs=1e-6)


@pytest.mark.parametrize("start", [0, 3])
@pytest.mark.parametrize("value", [-9999.0, 1e12])
def test_a_broken_sensor_in_the_sample_misleads_no_tile(start, value):
    model, periods, _ = network(150, 8, family="gaussian", dispersion=0.2, **ROBUST)
    site = chosen(model.sites, periods[0].exposure, tuning.SMALLEST_SAMPLE)[0]
    broken = (np.arange(150) == site) & (np.arange(8) >= start)[:, None]
    wild = [p._replace(y=np.where(b, value, p.y)) for p, b in zip(periods, broken, strict=True)]
    found, wanted = (run(model, LOCAL, each)[2][-1].sites.state for each in (wild, periods))
    assert np.abs(np.delete((found.mean - wanted.mean) / wanted.sd, site)).max() < 1
    assert np.delete(found.sd / wanted.sd, site) == pytest.approx(1, abs=0.25)


def test_a_change_in_the_whole_network_shows_at_once_in_every_tile():
    model, periods, x = network(150, 7, exposure=50.0, **ROBUST)
    periods[-1] = periods[-1]._replace(y=periods[-1].y * 100)
    state = run(model, LOCAL, periods)[2][-1].sites.state
    assert np.median(np.abs(state.mean - x[-1] - np.log(100))) < 0.1


def test_neither_the_cores_nor_saving_changes_a_number(monkeypatch):
    model, periods, _ = network(150, 6, **ROBUST)
    y, exposure = np.array([period[:2] for period in periods]).transpose(1, 0, 2)
    monkeypatch.setattr(compiled, "thread_count", lambda: 1)
    first, second = Filter(model, LOCAL), Filter(model, LOCAL)
    first.run(y, exposure)
    monkeypatch.setattr(compiled, "thread_count", lambda: 2)
    for row in zip(y, exposure, strict=True):
        second = Filter.load(second.save())
        second.step(*row)
    assert first.save() == second.save()


def test_the_state_grows_in_proportion_and_learning_not_at_all():
    sizes = []
    for sites in (400, 1600):
        model = Model(sites=Places(np.random.default_rng(0).random((sites, 2))))
        state = run(model, LOCAL, [Period(np.full(sites, 3.0), np.ones(sites), 0)])[1]
        sizes.append((sum(np.size(a) for a in state.values()), state["laws.covariance"].size))
    assert sizes[1][0] < 4.2 * sizes[0][0]
    assert sizes[1][1] == sizes[0][1]


def test_the_whole_filter_advises_the_local_one_when_it_is_slow(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_SITES_UNTILED", 120)
    model, (period,), _ = network(200, 1)
    for options in (Moment(), LOCAL):
        online = Filter(model, options)
        online.step(*period[:2])
        assert ("slow_filter" in online.diagnostics.warnings) == (options is not LOCAL)


def test_a_sample_that_falls_silent_is_replaced():
    model, periods, _ = network(200, 14, covariates=("intercept", "site"))
    first = chosen(model.sites, periods[0].exposure, 50)
    for period in periods[1:]:
        period.exposure[first] = 0
    sample = unpacked(run(model, LOCAL, periods)[1]).all_sites.sample
    assert len(sample) == len(first) == 50
    assert not np.intersect1d(first, sample).size


@pytest.mark.parametrize("reporting", [1, 30, 100])
def test_the_sample_has_the_sites_that_report_even_if_all_are_at_one_place(reporting):
    sample = chosen(Places(np.zeros((100, 2))), 1.0 * (np.arange(100) >= 100 - reporting), 48)
    assert len(set(sample)) == 48
    assert np.count_nonzero(sample >= 100 - reporting) == min(reporting, len(sample))


# Once periods have been dropped, a listed level would keep the prior of earlier parameters.
@pytest.mark.parametrize(("window", "terms"), [(512, ("site",)), (4, ())])
def test_a_site_that_joins_is_as_if_it_had_been_listed_and_silent(monkeypatch, window, terms):
    monkeypatch.setattr(learning, "longest_window", lambda _: window)
    model, periods, _ = network(12, 9, covariates=("intercept", *terms))
    known = np.array([7, 0, 1, 2, 3, 9, 11, 5])
    rows = np.full(12, -1)
    rows[known] = np.arange(len(known))
    for period in periods[:6]:
        period.exposure[rows < 0] = 0
    before, state, _ = run(
        replace(model, sites=some(model.sites, known)), LOCAL, only(periods[:6], known)
    )
    after, _, wanted = run(model, LOCAL, periods)
    found = run(model, LOCAL, periods[6:], engine=after, state=after.adopt(before, state, rows))[2]
    for each, listed in zip(found, wanted[6:], strict=True):
        assert gap(each.sites.state, listed.sites.state) < 0.03
        assert each.sites.state.sd == pytest.approx(listed.sites.state.sd, rel=0.03)


@pytest.mark.parametrize("options", [Moment(), LOCAL])
@pytest.mark.parametrize(("first", "kept"), [(40, 160), (150, 160), (160, 30)])
def test_a_large_network_may_grow_and_shrink(options, first, kept):
    model, periods, _ = network(160, 8, **ROBUST)
    model = replace(model, range=Range())
    old, new = np.arange(first), np.arange(160 - kept, 160)
    for period in periods[:5]:
        period.exposure[first:] = 0
    for period in periods[5:]:
        period.exposure[: 160 - kept] = 0
    models = [replace(model, sites=some(model.sites, rows)) for rows in (old, new)]
    before, state, _ = run(models[0], options, only(periods[:5], old))
    after = build_engine(models[1], options, Outputs())
    state = after.adopt(before, state, np.where(new < first, new, -1))
    found = run(None, None, only(periods[5:], new), engine=after, state=state)[2][-1].sites.state
    wanted = run(model, options, periods)[2][-1].sites.state
    assert gap(found, wanted._make(part[new] for part in wanted)) < 0.4


def test_a_state_that_learnt_from_every_site_goes_on_with_a_sample(monkeypatch):
    model, periods, _ = network(70, 7, **ROBUST)
    with monkeypatch.context() as patched:
        patched.setattr(tuning, "LEARNT_WHOLE", 70)
        engine, state, _ = run(model, Moment(), periods[:6])
        wanted = engine.step(state, periods[6])[1]
    _, state, (found,) = run(model, Moment(), periods[6:], state=state)
    assert len(unpacked(state).all_sites.sample) == tuning.SMALLEST_SAMPLE
    assert gap(found.sites.state, wanted.sites.state) < 0.2


@pytest.mark.parametrize("sites", [10, 150])
def test_a_look_is_close_to_the_step(sites):
    model, periods, _ = network(sites, 10, **ROBUST)
    engine, state, _ = run(model, LOCAL, periods[:-1])
    found, wanted = engine.look(state, periods[-1]), engine.step(state, periods[-1])[1]
    assert gap(found.sites.state, wanted.sites.state) < 0.2
    np.testing.assert_array_equal(found.forecast, wanted.forecast)


AWKWARD = {
    "no shared variables": {"covariates": ("site",)},
    "weekdays": {"covariates": ("intercept", "site", "weekday", "site:weekday"), "noise": "robust"},
    "a varying covariate": {**ROBUST, "varying": ("wind",), "nugget": (0.0, 0.5)},
    "a learnt dispersion": {**ROBUST, "family": "gaussian"},
    "a smooth field": {**ROBUST, "correlation": "gaussian"},
}


@pytest.mark.parametrize("settings", AWKWARD.values(), ids=AWKWARD)
@pytest.mark.parametrize("level", [3.0, 1e9])
def test_tiles_take_twins_a_far_site_and_a_slow_start(settings, level):
    rng = np.random.default_rng(0)
    points = np.vstack([rng.random((70, 2)), np.zeros((39, 2)), [[-60.0, 179.9]]])
    outputs = Outputs(targets=Places(rng.random((3, 2)), True), horizons=(2,))
    model = Model(sites=Places(points, True), **settings)
    online = Filter(model, LOCAL, outputs, start=date(2026, 1, 1))
    y = rng.poisson(level, (5, 110)).astype(float)
    y[0], y[1, 1:], y[3] = np.nan, np.nan, np.nan
    last = online.run(y, varying=rng.random((5, 110, 1)) if model.varying else None)[-1]
    for field in (last.sites, last.map, last.ahead[2]):
        assert np.isfinite(field.state).all()
        assert family_of(model).rate(np.median(field.state.mean)) == pytest.approx(level, rel=0.3)
