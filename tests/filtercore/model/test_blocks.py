"""What both engines share: space, covariates, the prior and simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from filtercore import Model, ModelError, Places, Prior, Range
from filtercore.engine import Period
from filtercore.model.covariates import Design
from filtercore.model.families import Poisson
from filtercore.model.prior import conjugate
from filtercore.model.simulation import Truth, simulate
from filtercore.model.space import Correlation, Shape, distances, range_grid
from filtercore.numerics.summaries import grid_summary
from filtercore.predict.kriging import Kriging

LINE = Model(sites=Places(np.array([[0, 0], [3, 4], [6, 8.0]])))
CORRELATIONS = ("exponential", "matern", "spherical", "gaussian")


def test_distances_on_the_globe_are_great_circles_in_km():
    places = Places(np.array([[0, 179.5], [0, -179.5], [90, 0], [0, -0.5]]), on_globe=True)
    degree = 6371.0088 * np.pi / 180
    assert distances(places, places)[0] == pytest.approx(degree * np.array([0, 1, 90, 180]))


@pytest.mark.parametrize(
    ("name", "smoothness", "exact"),
    [
        ("exponential", 1.5, np.exp(-0.5)),
        ("gaussian", 1.5, np.exp(-0.25)),
        ("spherical", 1.5, 1 - 0.75 + 0.0625),
        *(
            ("matern", v, 2 * (v / 8) ** (v / 2) * special.kv(v, np.sqrt(v / 2)) / special.gamma(v))
            for v in (0.5, 1.0, 1.5, 2.5, 7.3)
        ),
    ],
)
def test_correlations_at_half_the_range(name, smoothness, exact):
    matrix = Correlation(replace(LINE, correlation=name)).matrix(Shape(10, 0.2, smoothness))
    assert matrix[0, :2] == pytest.approx([1, 0.8 * exact])


@pytest.mark.parametrize("name", CORRELATIONS)
@pytest.mark.parametrize("phi", [0, 3000, 40_000])
def test_correlations_are_valid_over_the_whole_globe_with_twin_sites(name, phi):
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.uniform(-90, 90, 80), rng.uniform(-180, 180, 80)])
    model = Model(sites=Places(np.vstack([points, points[:3]]), on_globe=True), correlation=name)
    assert np.linalg.eigvalsh(Correlation(model).matrix(Shape(phi))).min() > 5e-8


def test_the_range_grid_is_even_where_stated_and_otherwise_spans_the_distances():
    stated = range_grid(replace(LINE, range=Range(min=0, max=2, points=5)))
    assert stated.tolist() == [0, 0.5, 1, 1.5, 2]
    assert range_grid(LINE)[[0, -1]] == pytest.approx([5 / 4, 4 * 10])


def test_an_interval_on_a_grid_is_interpolated_between_its_points():
    grid = np.linspace(-5, 5, 41)
    found = grid_summary(grid, special.softmax(-(grid**2) / 2), 0.9)
    assert found == pytest.approx((0, 1, -1.645, 1.645), abs=0.02)


def test_covariates_follow_the_calendar_and_the_sites():
    model = Model(
        sites=replace(LINE.sites, columns={"height": np.array([7, 8, 9.0])}),
        covariates=("intercept", "trend", "distance", "weekday", "season", "height"),
        varying=("rain",),
        source=(0, 0),
    )
    design = Design(model)
    wednesday = np.datetime64("2025-04-02").astype(int)
    row = dict(zip(design.names, design.matrix(4, wednesday, np.eye(3, 1, -1))[1], strict=True))
    expected = {"intercept": 1, "trend": 4, "distance": 5, "height": 8, "rain": 1}
    quarter_year = {"weekday:wed": 1, "season:sin1": 1, "season:cos2": -1}
    assert row == pytest.approx(dict.fromkeys(row, 0) | expected | quarter_year, abs=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"covariates": ("intercpt",)}, "did you mean 'intercept'"),
        ({"covariates": ("trend", "trend")}, "given twice"),
        ({"covariates": ("distance",)}, r"model.source.*\[x, y\]"),
        ({"covariates": ("weekday",), "period_days": 7}, "no weekday"),
    ],
)
def test_a_wrong_covariate_is_named(change, message):
    with pytest.raises(ModelError, match=message):
        Design(replace(LINE, **change))


def test_the_default_prior_moves_with_the_size_of_the_counts():
    def prior_for(scale):
        period = Period(scale * np.array([1, 2, 4.0]), np.ones(3), 0)
        return conjugate(Prior(), {"intercept": False}, np.ones((3, 1)), Poisson(), period)

    small, large = prior_for(1e3), prior_for(1e8)
    assert large.beta_mean - small.beta_mean == pytest.approx(np.log(1e5), rel=1e-3)
    assert large.r0 == pytest.approx(small.r0, rel=0.01)


def test_simulated_fields_have_the_stationary_moments():
    truth, periods = Truth(0.7, 0.5, 8, {"intercept": 1}), [Period(None, np.full(3, 2), 0)] * 20_000
    draws = list(simulate(LINE, truth, periods, np.random.default_rng(1)))
    x, y = np.array([draw.state for draw in draws]), np.array([draw.y for draw in draws])
    stationary = 0.5 / (1 - 0.7**2) * np.exp(-np.array([0, 5, 10]) / 8)
    assert np.cov(x[1:].T, x[:-1].T)[0] == pytest.approx([*stationary, *0.7 * stationary], abs=0.04)
    assert y.mean() == pytest.approx(2 * np.exp(1 + stationary[0] / 2), rel=0.05)


@pytest.mark.parametrize("name", CORRELATIONS)
def test_kriging_is_the_conditional_normal_of_the_whole_history(name):
    """The last period's sites hold all that the earlier ones say about the targets."""
    rng, shape, alpha, sigma2, periods = np.random.default_rng(2), Shape(0.7, 0.1), 0.8, 1.3, 6
    points, anomalies = rng.random((7, 2)), rng.normal(size=(periods, 4))
    everywhere = Correlation(Model(sites=Places(points), correlation=name)).matrix(shape)
    impulses = np.tril(alpha ** np.subtract.outer(range(periods), range(periods)))
    joint = sigma2 * np.kron(impulses @ impulses.T, everywhere)
    seen, wanted = np.flatnonzero(np.arange(len(joint)) % 7 < 4), np.arange(-3, 0)
    gain = np.linalg.solve(joint[np.ix_(seen, seen)], joint[np.ix_(seen, wanted)]).T
    covariance = joint[np.ix_(wanted, wanted)] - gain @ joint[np.ix_(seen, wanted)]

    model = Model(sites=Places(points[:4]), correlation=name)
    kriging = Kriging(model, Correlation(model), Places(points[4:]))
    variance = sigma2 * np.sum(impulses[-1] ** 2)
    found = kriging.predict(shape, np.zeros((3, 0)), anomalies[-1], np.zeros((4, 4)), variance)
    assert np.array(found) == pytest.approx(
        np.array([gain @ anomalies.ravel(), covariance.diagonal()])
    )
