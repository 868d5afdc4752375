"""Sites that join and leave the particle engine, against the exact posterior."""

from dataclasses import replace

import numpy as np

from filtercore import Model, Outputs, Particle, Places, Prior, Range
from filtercore.build import build_engine
from filtercore.engine import Period
from tests.filtercore.exact import Moments, kalman_posterior
from tests.filtercore.particle.test_particle import assert_near

OPTIONS = Particle(samples=1000, proposals=2, sweeps=3)


def test_joining_and_retiring_are_like_silence():
    rng = np.random.default_rng(3)
    points, x = rng.random((6, 2)), np.zeros((16, 6))
    root = np.linalg.cholesky(np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / 0.5))
    for t in range(16):
        x[t] = 0.6 * x[t - 1] + root @ rng.standard_normal(6)
    exposure = np.full(x.shape, 2.0)
    # The last to join stays silent, so all that is known of it is what it was given on joining.
    exposure[:15, 4], exposure[:, 5], exposure[15:, 0] = 0, 0, 0
    y = rng.normal(exposure * (x + 2), np.sqrt(0.3 * exposure))
    prior = Prior(a0=0.05, s0=0.5, b0=0.1, q0=0.1, c0=3, r0=2)
    exact = kalman_posterior(points, y, exposure, 0.3, prior, np.linspace(0.1, 1.2, 12))

    grid = Range(min=0.1, max=1.2, points=12, coarse=(0.3, 0.55, 1.0))
    model = Model(
        sites=Places(points[:4]), family="gaussian", dispersion=0.3, prior=prior, range=grid
    )
    before, later = build_engine(model, OPTIONS, Outputs()), [4, 3, 2, 1, 5]
    after = build_engine(replace(model, sites=Places(points[later])), OPTIONS, Outputs())
    state = before.start()
    for t in range(15):
        state = before.step(state, Period(y[t, :4], exposure[t, :4], t))[0]
    state = after.adopt(before, state, np.array([-1, 3, 2, 1, -1]))
    last = after.step(state, Period(y[15, later], exposure[15, later], 15))[1]

    for name, found in {**last.parameters, **last.beta}.items():
        assert_near(found, exact[name])
    assert_near(last.sites.state, Moments(*(part[later] for part in exact["state"])), 0.12, 0.08)


def test_on_another_grid_it_begins_again():
    few, options = Model(sites=Places(np.eye(2))), Particle(samples=20, proposals=5, sweeps=2)
    more = replace(few, sites=Places(np.array([[1.0, 0], [0, 1], [50, 0]])))
    before, after = (build_engine(model, options, Outputs()) for model in (few, more))
    state = before.step(before.start(), Period(np.full(2, 20.0), np.ones(2), 0))[0]
    state = after.adopt(before, state, np.array([0, 1, -1]))
    estimate = after.step(state, Period(np.full(3, 2000.0), np.ones(3), 1))[1]
    assert estimate.forecast is None
    assert np.allclose(estimate.sites.rate.mean, 2000, rtol=0.05)
