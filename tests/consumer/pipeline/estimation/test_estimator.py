"""What the estimator adds to the filter: counters, running scores, and a memory to keep."""

import numpy as np
import pytest
from scipy import stats

from consumer.pipeline.estimation.estimator import Estimator
from filtercore import Forecast
from filtercore.scoring.scores import Scores
from schemas.errors import UserError
from schemas.messages.codec import decode, encode
from schemas.messages.estimate import Estimate
from tests.consumer.pipeline.periods import periods_of, published, run, table_of

NAN = np.nan


def sums(estimates, site):
    return [(each["sites"][site]["y"], each["sites"][site]["exposure"]) for each in estimates]


def test_a_running_counter_is_differenced_across_resets_silences_and_periods(replayed):
    estimates = replayed(
        "site,time,value\n"
        "a,2026-03-01 18:00,130\na,2026-03-01 12:00,100\na,2026-03-01 18:00,130\n"
        "a,2026-03-02 06:00,150\na,2026-03-02 08:00,7\na,2026-03-04 08:00,57\n"
        "b,2026-03-01 12:00,500\nb,2026-03-02 12:00,500\n",
        *("input.kind=counter", "input.exposure_unit=1h", "input.sensitivity=height"),
    )
    assert sums(estimates, 0) == [(30, 6), (20, 12), (None, 0), (57, 50)]
    assert sums(estimates, 1) == [(None, 0), (0, 3 * 24), (None, 0), (None, 0)]


def test_the_log_score_is_a_fading_mean_of_the_published_forecasts(replayed):
    counts = np.random.default_rng(0).poisson(30, (12, 3)).astype(float)
    counts[4], counts[7, 1] = NAN, NAN
    estimates = replayed(table_of(counts))
    losses = [
        [-site["forecast"]["log_density"] for site in each["sites"] if site["forecast"]]
        for each in estimates
    ]
    losses = [period for period in losses if period]
    weights = 0.5 ** (np.arange(len(losses))[::-1] / 20)
    expected = weights @ list(map(sum, losses)) / (weights @ list(map(len, losses)))
    assert estimates[-1]["diagnostics"]["log_score"] == pytest.approx(expected)
    assert estimates[0]["diagnostics"]["log_score"] is None


@pytest.mark.parametrize(
    ("truth", "forecast", "coverage"),
    [
        (stats.poisson(0.1), stats.poisson(0.1), 0.9),
        (stats.poisson(500), stats.poisson(500), 0.9),
        (stats.norm(0, 2), stats.norm(0, 1), 2 * stats.norm.cdf(1.645 / 2) - 1),
    ],
    ids=["rare counts", "large counts", "too narrow"],
)
def test_coverage_is_nominal_only_for_a_true_forecast(truth, forecast, coverage):
    y = truth.rvs(20_000, random_state=0)
    step = hasattr(forecast.dist, "pmf")
    seen = Forecast(y, y, y, np.zeros(len(y)), forecast.cdf(y), forecast.sf(y - step))
    assert Scores().including(seen, 0.9).coverage == pytest.approx(coverage, abs=0.01)


@pytest.fixture(scope="module", params=["particle", "moment"])
def unbroken(request, network):
    """A run with gaps, a covariate and open alerts."""
    built = network(
        *(f"filter.engine={request.param}", "model.varying=rain", "window.timezone=Asia/Kolkata"),
        *("estimates.threshold=limit", "alerts.warm_up=2"),
    )
    rng = np.random.default_rng(0)
    counts, rain = rng.poisson(30, (12, 3)).astype(float), rng.random((12, 3, 1))
    counts[4:9, 1], rain[4:9, 1], rain[:2, 2] = NAN, NAN, NAN
    periods = periods_of(counts, varying=rain)
    return built, periods, run(built, periods)[1]


def test_a_saved_memory_goes_on_as_it_would_have(unbroken):
    network, periods, outputs = unbroken
    memory = run(network, periods[:7])[0]
    assert {alert.kind for alert in memory.alerts.open_alerts()} == {"level", "silent"}
    later = run(network, periods[7:], Estimator.load(Estimator.dump(memory)))[1]
    assert published(later) == published(outputs[7:])


def test_the_published_estimates_are_enough_to_go_on_from(unbroken):
    network, periods, outputs = unbroken
    estimator = Estimator(network)
    memory = estimator.start()
    for output in outputs[:7]:
        memory = estimator.refit(memory, decode(encode(output.estimate), Estimate))
    assert published(run(network, periods[7:], memory)[1]) == published(outputs[7:])


def test_the_bound_on_an_estimates_size_holds_and_is_not_far_out(network):
    sites = "site,x,y\n" + "".join(f"station {i},{i % 6},{i // 6}\n" for i in range(30))
    built = network(
        *("filter.engine=moment", "model.covariates=site,site:weekday", "model.varying=rain"),
        *("estimates.threshold=9", "estimates.horizons=1,2,3"),
        sites=sites,
    )
    periods = periods_of(np.full((2, 30), 10), varying=np.full((2, 30, 1), 1 / 3))
    size = len(run(built, periods)[1][-1].messages()[0].value)
    assert size < Estimator(built).largest_message()[built.topics.estimates] < 3 * size


def test_a_refit_refuses_other_periods(unbroken, network):
    estimator = Estimator(network("model.varying=rain"))
    with pytest.raises(UserError, match=r"window\.timezone do not give the published period"):
        estimator.refit(estimator.start(), unbroken[2][0].estimate)
