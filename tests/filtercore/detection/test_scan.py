"""The scan's parts, against exact answers."""

import numpy as np
import pytest
from scipy import stats

from filtercore.detection.findings import findings
from filtercore.detection.residuals import Residuals, Tails, normal_scores, residuals_of, unmasked
from filtercore.detection.scan import WINDOW, Scales, Scan, Usual
from filtercore.detection.zones import Zones
from filtercore.engine import Forecast
from filtercore.model import Places
from filtercore.model.families import Gaussian, Poisson, Skewed
from filtercore.model.space import distances

EDGE = stats.norm.ppf(0.95)


@pytest.mark.parametrize("mean", [0.05, 2, 300])
def test_the_normal_scores_of_counts_have_a_mean_of_0_and_about_the_variance_that_is_assumed(mean):
    counts, poisson = np.arange(500), stats.poisson(mean)
    scores = normal_scores(poisson.cdf(counts), poisson.sf(counts - 1))
    assert poisson.pmf(counts) @ scores == pytest.approx(0, abs=3e-3)
    assert poisson.pmf(counts) @ scores**2 == pytest.approx(mean / (mean + 0.2), abs=0.03)


@pytest.mark.parametrize("freedom", [5, 40])
def test_each_sides_tail_is_learnt(freedom):
    rng, t = np.random.default_rng(0), stats.t(freedom)
    errors = t.rvs(100_000, random_state=rng) * EDGE / t.ppf(0.95)
    tails = Tails().including(np.maximum(errors - EDGE, 0))
    above, below = tails.scores(np.array([2.0, -2.0]), 0.9)
    assert above == pytest.approx(stats.norm.isf(t.sf(t.ppf(0.95) * (1 + 2 / EDGE))), abs=0.01)
    assert below == pytest.approx(-2.7, abs=0.1)


def test_seven_sd_stand_out_once_a_few_hundred_errors_have_shown_thin_tails():
    excess = np.maximum(stats.norm.ppf(np.linspace(0, 1, 3002)[1:-1]) - EDGE, 0)
    scores = [t.scores(np.array([7 - EDGE]), 0.9)[0] for t in (Tails(), Tails().including(excess))]
    assert scores[0] < 4.2 < 5 < scores[1] < 7


def normal(y, upper=EDGE, p_high=None):
    ones = np.ones_like(y)
    p_high = stats.norm.sf(y) if p_high is None else p_high * ones
    return Forecast(0 * ones, -EDGE * ones, upper * ones, ones, stats.norm.cdf(y), p_high)


def test_a_limit_far_above_the_forecast_is_no_rise():
    y = np.array([30.0])
    forecast = normal(y, p_high=1.0)
    found, excess = residuals_of(y, np.ones(1), forecast, 0.9, Gaussian(0.1), Tails(), (0, 0))
    assert (excess[0], found.score[0]) == (0, pytest.approx(0))


def test_a_shower_is_judged_by_its_own_p_value_where_the_interval_is_cut_off_at_0():
    y, zeros, p_high = np.array([20.0, 1e6]), np.zeros(2), np.array([0.01, 1e-5])
    forecast, family = Forecast(zeros, zeros, zeros, zeros, 1 - p_high, p_high), Skewed(1e-6, 500)
    found, _ = residuals_of(y, np.ones(2), forecast, 0.9, family, Tails(), (0, 0.05))
    assert found.score[0] == pytest.approx(stats.norm.isf(0.01))
    assert found.score[1] > 6


def test_only_an_outlier_keeps_a_forecast_from_widening():
    before = Residuals(*np.ones((len(Residuals._fields), 2, 5)))._replace(
        score=np.array([[0, 3, 0], [0, 1, 0]])
    )
    found = unmasked(normal(np.zeros(2), upper=9), np.ones(2), 0.9, Gaussian(0.1), before)
    assert found.upper == pytest.approx([EDGE, 9])


def test_a_size_is_against_what_a_kalman_filter_expected_before_the_change():
    alpha, sigma2, noise, sites, lasting = 0.9, 0.3, 1.0, 2000, 6
    rng, x, mean, variance = np.random.default_rng(0), np.zeros(sites), np.zeros(sites), 0.0
    columns, errors = [], []
    for step in range(40):
        x = alpha * x + rng.normal(0, sigma2**0.5, sites)
        mean, variance = alpha * mean, alpha**2 * variance + sigma2
        if (age := step - 40 + lasting) == 0:
            before = mean
        y = x + rng.normal(0, noise**0.5, sites) + 12.0 * (age >= 0)
        sd = np.full(sites, (variance + noise) ** 0.5)
        z = (y - mean) / sd
        forecast = Forecast(mean, mean - EDGE * sd, mean + EDGE * sd, z, *stats.norm.cdf([z, -z]))
        seen = y, np.ones(sites), forecast, 0.9, Gaussian(noise), Tails(), (alpha, sigma2)
        columns.insert(0, residuals_of(*seen)[0])
        errors += [y - alpha**age * before] if age >= 0 else []
        gain = variance / (variance + noise)
        mean, variance = mean + gain * (y - mean), variance * (1 - gain)
    history = Residuals(*np.array(columns[:WINDOW]).transpose(1, 2, 0))
    assert history.gain == pytest.approx(np.full((sites, WINDOW), gain))

    # Set apart, each site is judged by itself.
    zones, everywhere = Zones(Places(rng.random((sites, 2)))), np.ones(sites, dtype=bool)
    scan = Scan(history, alpha, Usual(history.gain), zones, Scales(), everywhere)
    found = findings(scan, 1, 0.01, -np.inf, everywhere)
    right = (found.group >= 0) & (found.steps == lasting)
    assert right.mean() > 0.9
    assert found.size[right] == pytest.approx(np.mean(errors, axis=0)[right])
    assert np.mean(np.abs(found.size - 12)[right] < EDGE * found.sd[right]) == pytest.approx(
        0.9, abs=0.03
    )


def test_rare_counts_are_measured_against_their_mean():
    poisson, y = stats.poisson(np.array([0.05])), np.array([0.0])
    forecast = Forecast(poisson.mean(), y, y + 1, y, poisson.cdf(y), y + 1)
    found, _ = residuals_of(y, np.ones(1), forecast, 0.9, Poisson(), Tails(), (0, 0))
    assert found.error == pytest.approx(np.log(0.5 / 0.55))


@pytest.mark.parametrize("sites", [1, 2, 5, 40])
def test_neighbours_are_the_nearest_others_even_among_sites_in_one_place(sites):
    points = np.random.default_rng(0).uniform(-60, 60, (sites, 2))
    points[: sites // 2] = points[0]
    places = Places(points, on_globe=True)
    neighbours, apart = Zones(places).neighbours, distances(places, places)
    assert not (neighbours == np.arange(sites)[:, None]).any()
    wanted = np.sort(apart)[:, 1 : neighbours.shape[1] + 1]
    assert np.take_along_axis(apart, neighbours, axis=1) == pytest.approx(wanted)
