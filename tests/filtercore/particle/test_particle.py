"""The particle engine as a whole, against exact posteriors."""

from dataclasses import replace

import numpy as np
import pytest

from filtercore import Filter, Model, ModelError, Outputs, Particle, Places, Prior, Range
from filtercore.numerics import compiled
from tests.filtercore.exact import PAPER_MODEL, Moments, kalman_posterior, simulated_case

QUICK = Particle(samples=100, proposals=20, sweeps=3)


def assert_near(found, exact, error=0.2, width=0.12):
    """`error` is in posterior standard deviations."""
    assert np.abs((found.mean - exact.mean) / exact.sd).max() < error
    assert found.sd == pytest.approx(exact.sd, rel=width)


@pytest.fixture(scope="module")
def gaussian_case():
    """Five sites with gaps, and two more places that are never observed."""
    rng = np.random.default_rng(3)
    points = rng.random((7, 2))
    root = np.linalg.cholesky(np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / 0.5))
    x = np.zeros((25, 7))
    for t in range(25):
        x[t] = 0.6 * x[t - 1] + root @ rng.standard_normal(7)
    exposure = rng.integers(0, 4, x.shape).astype(float)
    exposure[:, 5:], exposure[9] = 0, 0
    y = rng.normal(exposure * (x + 2), np.sqrt(0.3 * exposure))
    prior = Prior(a0=0.05, s0=0.5, b0=0.1, q0=0.1, c0=3, r0=2)
    exact = kalman_posterior(points, y, exposure, 0.3, prior, np.linspace(0.1, 1.2, 12))
    model = Model(
        sites=Places(points[:5]),
        family="gaussian",
        dispersion=0.3,
        prior=prior,
        range=Range(min=0.1, max=1.2, points=12, coarse=(0.3, 0.55, 1.0)),
    )
    return model, Places(points[5:]), y[:, :5], exposure[:, :5], exact


def test_the_gaussian_family_agrees_with_kalman_filters(gaussian_case):
    model, targets, y, exposure, exact = gaussian_case
    options = Particle(samples=(1500, 1000, 500), proposals=2, sweeps=3)
    last = Filter(model, options, Outputs(targets=targets, horizons=(1,))).run(y, exposure)[-1]

    for name, found in {**last.parameters, **last.beta}.items():
        assert_near(found, exact[name])
    assert_near(last.sites.state, Moments(*(part[:5] for part in exact["state"])), 0.12, 0.08)
    assert_near(last.map.state, Moments(*(part[5:] for part in exact["state"])), 0.05, 0.04)
    assert_near(last.ahead[1].state, Moments(*(part[:5] for part in exact["next_state"])), 0.06)


def test_one_reference_range_gives_the_posterior_of_phi(gaussian_case):
    model, _, y, exposure, exact = gaussian_case
    model = replace(model, range=replace(model.range, coarse=(0.5,)))
    last = Filter(model, Particle(samples=4000, proposals=2, sweeps=3)).run(y, exposure)[-1]
    assert_near(last.parameters["phi"], exact["phi"], error=0.3, width=0.2)


@pytest.mark.parametrize("case", ["rich", "gaps"])
def test_counts_reach_the_exact_posterior(case):
    y, exposure, exact = simulated_case(case)
    online = Filter(PAPER_MODEL, Particle(seed=1, samples=300, proposals=20, sweeps=5))
    last = online.run(y, exposure)[-1]

    for name, found in {**last.parameters, **last.beta}.items():
        assert_near(found, Moments(**exact[name]), error=0.35, width=0.2)
    states = np.array([[site["mean"], site["sd"]] for site in exact["state"].values()])
    assert_near(last.sites.state, Moments(*states.T))
    assert online.diagnostics.warnings == {}


def test_the_variant_as_printed_underestimates_alpha_where_readings_are_missing():
    y, exposure, exact = simulated_case("gaps")
    options = Particle(variant="paper", samples=100, proposals=20, sweeps=5)
    alpha = Filter(PAPER_MODEL, options).run(y, exposure)[-1].parameters["alpha"]
    assert 0 < alpha.mean < exact["alpha"]["mean"] - 1.5 * exact["alpha"]["sd"]


@pytest.mark.parametrize("variant", ["corrected", "paper"])
def test_results_do_not_depend_on_the_thread_count(monkeypatch, variant):
    y, exposure, _ = simulated_case("gaps")
    saved = []
    for threads in (1, 3):
        monkeypatch.setattr(compiled, "thread_count", lambda threads=threads: threads)
        online = Filter(PAPER_MODEL, replace(QUICK, variant=variant))
        online.run(y[:5], exposure[:5])
        saved.append(online.save())
    assert saved[0] == saved[1]


def test_the_state_does_not_grow():
    y, exposure, _ = simulated_case("rich")
    online = Filter(PAPER_MODEL, QUICK)
    # The watch for outliers holds the first eight periods' readings, and then drops them.
    online.run(y[:10], exposure[:10])
    early = len(online.save())
    online.run(y[10:45], exposure[10:45])
    assert len(online.save()) == early


def test_a_range_beyond_the_grid_is_reported():
    y, exposure, _ = simulated_case("rich")
    online = Filter(replace(PAPER_MODEL, range=Range(min=0.01, max=0.1)), QUICK)
    online.run(y[:10], exposure[:10])
    assert "widen model.range" in online.diagnostics.warnings["phi_at_edge"]


def test_collapsed_histories_are_reported_with_the_other_engine():
    y, exposure, _ = simulated_case("rich")
    rare = np.random.default_rng(0).binomial(y.astype(int), 0.01)
    online = Filter(PAPER_MODEL, replace(QUICK, samples=10))
    online.run(rare[:59], exposure[:59] / 100)
    assert 'filter.engine = "moment"' in online.diagnostics.warnings["few_ancestors"]


def test_settings_too_large_for_memory_are_refused_with_their_size():
    with pytest.raises(ModelError, match=r"need about [\d,.]+ GB .* lower filter.samples"):
        Filter(PAPER_MODEL, Particle(samples=10**10))


@pytest.mark.parametrize("change", [{"noise": "robust"}, {"covariates": ("intercept", "site")}])
def test_what_it_lacks_is_refused_with_the_other_engine(change):
    with pytest.raises(ModelError, match=r'set filter.engine = "moment"'):
        Filter(replace(PAPER_MODEL, **change), QUICK)
