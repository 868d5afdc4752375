"""What every engine promises, checked on each."""

from dataclasses import fields, is_dataclass, replace
from datetime import date

import numpy as np
import pytest

from filtercore import Filter, Model, ModelError, Outputs, Places, Range
from filtercore.build import ENGINES, build_engine
from filtercore.engine import Period
from filtercore.model.correlations import CORRELATIONS
from filtercore.model.families import FAMILIES
from filtercore.model.simulation import Truth, simulate

POINTS = np.array([[0, 0], [1, 0], [0, 1], [1, 1], [0.5, 0.4], [0.2, 0.7]])
SITES = len(POINTS)
TRUTH = Truth(alpha=0.6, sigma2=0.2, phi=0.6, beta={"intercept": 1.5})
TARGETS = Places(np.array([[0.5, 0.4], [0.7, 0.7], [90, 90]]))
EVERYTHING = Outputs(
    thresholds=np.array([4.0] * (SITES - 1) + [np.nan]),
    horizons=(1, 50),
    targets=TARGETS,
    target_threshold=4.0,
)
DISPERSION = {name: 0.2 if family.dispersion_is else None for name, family in FAMILIES.items()}
DISPERSION["gaussian"] = 0.3


class Subject:
    """An engine, and any settings of the model that only it has."""

    def __init__(self, options, **settings):
        self.options = options
        self.model = Model(
            sites=Places(POINTS), range=Range(min=0.2, max=1.4, points=7), **settings
        )

    def filter(self, outputs=None, **changes):
        return Filter(replace(self.model, **changes), self.options, outputs, start=date(2026, 1, 1))

    def draw(self, periods=12, exposure=20.0, truth=TRUTH, values=None, **changes):
        """y and x, each (periods, n)."""
        model = replace(self.model, **changes)
        effort = np.broadcast_to(exposure, (periods, len(model.sites)))
        values = [None] * periods if values is None else values
        inputs = (Period(row, row, 0.0, v) for row, v in zip(effort, values, strict=True))
        draws = list(simulate(model, truth, inputs, np.random.default_rng(1)))
        return np.array([d.y for d in draws]), np.array([d.state for d in draws])


QUICK = {"particle": {"samples": 80, "proposals": 8, "sweeps": 3}}
SUBJECTS = {}
for name, known in ENGINES.items():
    options = known.options(**QUICK.get(name, {}))
    SUBJECTS[name] = Subject(options)
    if known.full_model:
        SUBJECTS[f"{name}-robust"] = Subject(
            options, covariates=("intercept", "site"), noise="robust"
        )


@pytest.fixture(params=SUBJECTS)
def subject(request):
    return SUBJECTS[request.param]


def numbers(value):
    """Every number in an estimate, or in any part of one."""
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return np.concatenate([[], *map(numbers, value)])
    return np.empty(0) if value is None or isinstance(value, str) else np.ravel(value)


def assert_sound(estimates):
    for estimate in estimates:
        assert np.isfinite(numbers(replace(estimate, forecast=None))).all()
        for summary in (
            *estimate.parameters.values(),
            *estimate.beta.values(),
            estimate.sites.state,
        ):
            assert np.all(summary.sd >= 0)
            assert np.all(summary.lower <= summary.upper)
        if estimate.forecast is not None:
            rows = np.array(estimate.forecast)
            assert (np.isfinite(rows).all(axis=0) | np.isnan(rows).all(axis=0)).all()


def assert_tracks(estimates, x):
    """The truth is within the stated uncertainty, which is well under the field's own spread."""
    mean, sd = np.array([estimate.sites.state[:2] for estimate in estimates]).transpose(1, 0, 2)
    assert 0.5 < np.sqrt(np.mean(((mean - x) / sd) ** 2)) < 1.6
    assert np.sqrt(np.mean((mean - x) ** 2)) < 0.6 * x.std()


def test_an_estimate_has_every_part(subject):
    online = subject.filter(EVERYTHING)
    last = online.run(subject.draw(4)[0], 20)[-1]

    assert set(last.parameters) == {"alpha", "sigma2", "phi"}
    assert set(last.beta) == {"intercept"}
    assert np.shape([*last.sites.state, *last.sites.rate, *last.forecast]) == (14, SITES)
    assert np.isnan(last.sites.exceedance).tolist() == [False] * (SITES - 1) + [True]
    assert list(last.ahead) == [1, 50]
    assert np.shape([*last.map.state, *last.map.rate, last.map.exceedance]) == (9, len(TARGETS))
    found = online.diagnostics
    assert np.isfinite(numbers(found)).all()
    assert found.phi_grid == pytest.approx(np.linspace(0.2, 1.4, 7))
    assert found.log_bayes_factor.max() == 0
    assert last.phi_estimate == found.phi_grid[found.log_bayes_factor.argmax()]


def test_a_step_depends_on_its_arguments_alone_and_changes_none(subject):
    y, _ = subject.draw(6)
    engine, other = (build_engine(subject.model, subject.options, EVERYTHING) for _ in range(2))
    state = engine.start()
    for day, row in enumerate(y):
        period = Period(row.copy(), np.full(SITES, 20.0), day)
        before = {name: array.copy() for name, array in state.items()}
        first = engine.step(state, period)
        np.testing.assert_equal(dict(state), before)
        np.testing.assert_equal(period[:2], (row, 20))
        for again in (engine, other):
            np.testing.assert_array_equal(numbers(again.step(state, period)), numbers(first))
        state = first[0]
        assert all(array.dtype.kind in "iuf" for array in state.values())


def test_saving_and_loading_at_every_period_changes_nothing(subject):
    y, _ = subject.draw(8)
    y[0] = y[4, 2] = np.nan
    unbroken, broken = subject.filter(EVERYTHING), subject.filter(EVERYTHING)
    for row in y:
        broken = Filter.load(broken.save())
        np.testing.assert_array_equal(
            numbers(broken.step(row, 20)), numbers(unbroken.step(row, 20))
        )
    assert broken.save() == unbroken.save()


def test_what_is_reported_does_not_affect_what_is_learnt(subject):
    y, _ = subject.draw(5)
    plain, full = (subject.filter(outputs).run(y, 20)[-1] for outputs in (None, EVERYTHING))
    np.testing.assert_array_equal(numbers(plain.parameters), numbers(full.parameters))
    np.testing.assert_array_equal(plain.sites.state, full.sites.state)


def test_the_forecast_is_made_before_the_readings_are_used(subject):
    y, _ = subject.draw(9)
    online = subject.filter()
    online.run(y[:-1], 20)
    usual, high = (Filter.load(online.save()).step(k * y[-1], 20) for k in (1, 8))

    np.testing.assert_array_equal(usual.forecast[:3], high.forecast[:3])
    assert (high.forecast.p_high < usual.forecast.p_high).all()
    assert (high.sites.rate.mean > usual.sites.rate.mean).all()
    mass = usual.forecast.p_low + usual.forecast.p_high - 1
    assert mass == pytest.approx(np.exp(usual.forecast.log_density), rel=1e-3)


def test_a_silent_site_is_estimated_and_is_not_a_count_of_zero(subject):
    y, _ = subject.draw(10)
    online = subject.filter()
    online.run(y[:-1], 20)
    exposure = np.r_[0.0, np.full(SITES - 1, 20)]
    heard, silent, ignored = (
        Filter.load(online.save()).step(np.r_[value, y[-1, 1:]], effort)
        for value, effort in ((y[-1, 0], 20), (0, exposure), (1e6, exposure))
    )

    np.testing.assert_array_equal(numbers(silent), numbers(ignored))
    assert np.isnan(silent.forecast).all(axis=0).tolist() == [True] + [False] * (SITES - 1)
    state = silent.sites.state
    assert state.sd[0] > 1.5 * heard.sites.state.sd[0]
    assert abs(state.mean[0] - heard.sites.state.mean[0]) < 3 * state.sd[0]


def test_empty_periods_come_first_or_in_between(subject):
    y, x = subject.draw(20)
    y[:3] = y[10:14] = np.nan
    estimates = subject.filter(Outputs(horizons=(1,), targets=TARGETS)).run(y, 20)

    assert_sound(estimates)
    assert (estimates[13].sites.state.sd > 2 * estimates[9].sites.state.sd).all()
    assert_tracks(estimates[14:], x[14:])


def test_twin_sites_may_disagree(subject):
    y, _ = subject.draw(15)
    y[:, 1] = 2 * y[:, 0]
    twins = Places(np.vstack([POINTS[0], POINTS[0], POINTS[2:]]))
    estimates = subject.filter(Outputs(targets=TARGETS), sites=twins).run(y, 20)

    assert_sound(estimates)
    assert estimates[-1].sites.rate.mean[1] > estimates[-1].sites.rate.mean[0]


def test_a_network_may_have_one_site(subject):
    one = {"sites": Places(POINTS[:1]), "range": Range()}
    y, x = subject.draw(25, 100, **one)
    estimates = subject.filter(Outputs(targets=TARGETS), **one).run(y, 100)

    assert_sound(estimates)
    assert_tracks(estimates[5:], x[5:])


@pytest.mark.parametrize("count", [0, 1e9])
def test_counts_of_any_size(subject, count):
    y = np.round(count * np.exp(subject.draw(8)[1] - 1.5))
    estimates = subject.filter().run(y)

    assert_sound(estimates)
    assert np.median(np.abs(estimates[-1].sites.rate.mean - y[-1])) < 0.3 + 0.1 * count


@pytest.mark.parametrize("family", DISPERSION)
def test_each_family_tracks_the_field(subject, family):
    changes = {"family": family, "dispersion": DISPERSION[family]}
    if FAMILIES[family].censored and subject is SUBJECTS["particle"]:
        with pytest.raises(ModelError, match="beyond the particle engine"):
            subject.filter(**changes)
        return
    y, x = subject.draw(20, 200, **changes)
    estimates = subject.filter(**changes).run(y, 200)

    assert_sound(estimates)
    assert_tracks(estimates[8:], x[8:])
    _, lower, upper, *_ = np.transpose([estimate.forecast for estimate in estimates[8:]], (1, 0, 2))
    assert 0.75 < np.mean((lower <= y[8:]) & (y[8:] <= upper)) < 1


SPACES = {name: {"correlation": name} for name in CORRELATIONS}
SPACES["gaussian"] |= {"nugget": (0.1,)}
SPACES["matern"] |= {"nugget": (0.0, 0.2), "smoothness": (0.5, 2.5)}
SPACES["fixed range"] = {"range": Range(min=0.6, max=0.6)}
SPACES["range from 0"] = {"range": Range(min=0, max=1, points=6)}


@pytest.mark.parametrize("changes", SPACES.values(), ids=SPACES)
def test_each_correlation_tracks_the_field(subject, changes):
    y, x = subject.draw(15, **changes)
    estimates = subject.filter(Outputs(targets=TARGETS), **changes).run(y, 20)

    assert_sound(estimates)
    assert_tracks(estimates[5:], x[5:])
    for name in ("nugget", "smoothness"):
        if len(candidates := changes.get(name, ())) > 1:
            assert min(candidates) < estimates[-1].parameters[name].mean < max(candidates)
        else:
            assert name not in estimates[-1].parameters


def test_a_covariate_that_varies_is_learnt(subject):
    rain = np.random.default_rng(2).standard_normal((15, SITES, 1))
    truth = replace(TRUTH, beta={"intercept": 1.5, "rain": -0.7})
    y, _ = subject.draw(15, truth=truth, values=rain, varying=("rain",))
    found = subject.filter(varying=("rain",)).run(y, 20, rain)[-1].beta["rain"]

    assert abs(found.mean + 0.7) < 3 * found.sd < 0.2


def test_the_map_follows_the_sites_nearby_and_knows_little_far_away(subject):
    y, _ = subject.draw(15)
    last = subject.filter(EVERYTHING, covariates=("intercept",)).run(y, 20)[-1]

    mean, sd = last.map.state[:2]
    assert (mean[0], sd[0]) == pytest.approx([part[4] for part in last.sites.state[:2]], abs=0.03)
    assert sd[0] < sd[1] < sd[2]
    assert mean[2] == pytest.approx(last.beta["intercept"].mean, abs=0.15)


def test_forecasts_ahead_widen_and_agree_with_the_next_period(subject):
    y, _ = subject.draw(16)
    *_, before, last = subject.filter(EVERYTHING).run(y, 20)

    sds = [field.state.sd for field in (before.sites, before.ahead[1], before.ahead[50])]
    assert (np.diff(sds, axis=0) > 0).all()
    assert 20 * before.ahead[1].rate.mean == pytest.approx(last.forecast.mean, rel=0.02)


def test_exceedance_agrees_with_the_interval(subject):
    y, _ = subject.draw(6)
    upper = subject.filter().run(y, 20)[-1].sites.rate.upper
    last = subject.filter(Outputs(thresholds=upper)).run(y, 20)[-1]
    assert last.sites.exceedance == pytest.approx(np.full(SITES, 0.05), abs=0.015)


def test_data_outside_the_support_are_refused_with_their_site(subject):
    engine = build_engine(subject.model, subject.options, Outputs())
    with pytest.raises(ModelError, match=r"site 2 has y = -1\.0"):
        engine.step(engine.start(), Period(np.array([1, 1, -1, 1, 1, 1]), np.ones(SITES), 0))


def test_a_model_too_large_for_memory_is_refused_with_its_size(subject):
    targets = Places(np.zeros((200_000, 2)))
    with pytest.raises(ModelError, match=r"need about [\d.]+ GB of memory, and there is 0.1 GB"):
        build_engine(subject.model, subject.options, Outputs(targets=targets), memory_limit=1e8)
