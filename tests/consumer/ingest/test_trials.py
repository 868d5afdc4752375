"""`init` chooses the model by its forecasts."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy import stats

from consumer.ingest.draft import trials
from consumer.ingest.draft.naive import naive
from consumer.ingest.draft.sample import Sample
from consumer.ingest.draft.survey import Survey
from consumer.ingest.files import LeftOut, in_time_order, read_readings
from consumer.pipeline.replay import replay
from tests.consumer.ingest.drafting import Drafted
from tests.consumer.ingest.writers import csv

DAYS, SITES = 54, 6
WEEKEND = (np.arange(DAYS)[:, None] % 7 > 4) * np.ones(SITES)


@pytest.fixture
def init(write, tmp_path):
    """Of a row of values for each period."""

    def init(values, *overrides, hours=24, trials=True):
        names = [f"s{n}" for n in range(values.shape[1])]
        sites = csv(("site", "x", "y"), [(name, n % 3, n // 3) for n, name in enumerate(names)])
        start = datetime(2026, 3, 2, tzinfo=UTC)
        rows = [(start + timedelta(hours=hours * n), *row) for n, row in enumerate(values)]
        files = [write("s.csv", sites), write("r.csv", csv(("time", *names), rows))]
        return Drafted(tmp_path, files, *overrides, trials=trials)

    return init


def table(drafted):
    """Each line's mark, score and model."""
    lines = (re.match(r"([* ]) +(-?\d+\.\d+) .*%  (.*)", line) for line in drafted.draft.evidence)
    return [(line[1], float(line[2]), line[3]) for line in lines if line]


def test_a_cycle_that_the_rules_missed_is_added_and_its_score_is_replays(init, monkeypatch):
    monkeypatch.setattr("consumer.ingest.draft.cycles._CLEAR_F_RATIO", np.inf)
    counts = np.random.default_rng(0).poisson(80 - 50 * WEEKEND)
    drafted = init(counts)
    assert drafted.settings.model.covariates == ("intercept", "site", "weekday")
    (_, without, _), (mark, score, model), *_, (_, simple, last) = table(drafted)
    assert (mark, model, last[:5]) == ("*", "poisson; site, weekday", "naive")
    assert score < min(without, simple)
    rows = in_time_order(read_readings(drafted.draft.readings, drafted.network))
    outputs = list(replay(drafted.network, rows, LeftOut()))[DAYS // 3 :]
    densities = [site.forecast.log_density for each in outputs for site in each.estimate.sites]
    assert score == pytest.approx(-np.mean(densities), abs=1e-3)


def test_the_family_is_chosen_within_the_budget_and_the_same_each_time(init, monkeypatch):
    monkeypatch.setattr(trials, "BUDGET", 2 * DAYS)
    steady = np.random.default_rng(0).normal(1000, 3, (DAYS, SITES)).round()
    drafted = init(steady)
    assert (drafted.settings.model.family, drafted.settings.model.dispersion) == ("gaussian", None)
    assert [mark for mark, *_ in table(drafted)] == [" ", "*", " "]
    assert init(steady).draft == drafted.draft


def test_what_the_user_states_is_not_tried(init):
    counts = np.random.default_rng(0).poisson(80 - 50 * WEEKEND)
    drafted = init(counts, "model.covariates=intercept,site")
    assert [model for *_, model in table(drafted)][:-1] == ["poisson; site"]


def test_a_short_file_is_left_to_the_rules(init):
    assert "too few readings" in init(WEEKEND[:20]).draft.evidence[0]


@pytest.mark.parametrize(
    ("draw", "family"),
    [
        (lambda rng, n: rng.gamma(0.7, 8, n) * (rng.random(n) < 0.3), "skewed"),
        (lambda rng, n: rng.lognormal(1.5, 0.9, n) + rng.normal(0, 1, n), "skewed"),
        (lambda rng, n: rng.normal(12, 6, n), "gaussian"),
        (lambda rng, n: rng.negative_binomial(1, 0.1, n) - 40 * (rng.random(n) < 0.004), "poisson"),
    ],
    ids=["rain", "smoke with small negatives", "temperatures", "cases with corrections"],
)
def test_the_rule_for_the_family(init, draw, family):
    values = draw(np.random.default_rng(1), (300, SITES)).round(2)
    assert init(values, trials=False).settings.model.family == family


@pytest.mark.parametrize(("swing", "terms"), [(0, ()), (15, ("hour", "site:hour"))])
def test_the_rule_for_a_cycle_within_the_day(init, swing, terms):
    means = 20 + swing * np.sin(np.arange(120)[:, None] * np.pi / 12) * np.ones(3)
    drafted = init(np.random.default_rng(0).poisson(means), hours=1, trials=False)
    assert drafted.settings.model.covariates[2:] == terms


@pytest.mark.parametrize(
    ("law", "kind"),
    [
        (stats.poisson(30), {"counts": True, "amounts": False}),
        (stats.t(4, 10, 2), {"counts": False, "amounts": False}),
        (stats.lognorm(0.5, scale=9), {"counts": False, "amounts": True}),
    ],
)
def test_the_naive_forecast_of_steady_values_nears_their_entropy(law, kind):
    y = law.rvs((400, 10), random_state=0).astype(float)
    scored = np.arange(400)[:, None] >= np.full(10, 30)
    found = naive(
        Sample(np.arange(10), np.arange(400), y, y * 0 + 1, y < -np.inf, scored), 1, **kind
    )
    assert 0 < found.loss.mean() - law.entropy() < 0.15
    assert found.inside.mean() == pytest.approx(0.9, abs=0.04)


def test_the_sample_is_of_neighbours_in_the_fullest_stretch(init):
    network = init(np.ones((2, 90)), trials=False).network
    site, day = (each.ravel() for each in np.meshgrid(np.arange(90), [*range(500), 9000]))
    ones = np.ones(len(site))
    survey = Survey(np.column_stack([site, day * 86400, day, ones, 0 * ones]))
    sample = trials.sample_of(survey, network)
    assert sample.y[:, 0].tolist() == list(range(134, 500))
    assert sample.rows.tolist() == list(range(21, 69))
