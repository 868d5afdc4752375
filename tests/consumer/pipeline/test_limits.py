"""A reading such as "<0.5", from a row or a message to the estimate, and back in a refit."""

import json

import numpy as np
import pytest

from consumer.ingest.decoder import Decoder, encode_reading
from consumer.pipeline.estimation.estimator import Estimator
from consumer.pipeline.windows.aggregate import WindowAggregate
from schemas.messages.reading import Reading
from tests.consumer.pipeline.periods import periods_of, run, table_of

SKEWED = ("model.family=skewed", "filter.engine=moment", "model.noise=robust")


def decoded(network, value):
    message = json.dumps({"site": "a", "time": "2026-03-01T12:00:00Z", "value": value})
    return Decoder(network).decode(message.encode(), None, None)[0]


@pytest.mark.parametrize("value", ["<0.5", " < 0.5", "<=5e-1"])
def test_a_message_may_give_a_limit_and_send_passes_it_on(network, value):
    built = network(*SKEWED)
    reading = decoded(built, value)
    assert (reading.value, reading.below) == (0.5, True)
    assert Decoder(built).decode(encode_reading(reading, built), None, None) == [reading]


@pytest.mark.parametrize(
    ("settings", "value", "detail"),
    [
        ((), "<5", 'the poisson family cannot use; set model.family = "skewed"'),
        (SKEWED, "<0.0", "a limit must be a number above 0"),
        (SKEWED, "<-1", "a limit must be a number above 0"),
        (SKEWED, "<LOD", "a limit must be a number above 0"),
        (SKEWED, "<5 mg", "not a number"),
    ],
)
def test_a_limit_that_cannot_be_used_is_rejected_with_the_reason(network, settings, value, detail):
    assert detail in decoded(network(*settings), value).detail


def test_a_sum_is_a_limit_only_if_nothing_in_it_was_measured():
    aggregate = WindowAggregate()
    for slot, site, value, below in [
        (0, "a", 0.5, True),
        (1, "a", 0.25, True),
        (0, "b", 0.5, True),
        (1, "b", 2.0, False),
        (0, "c", 0.5, False),
    ]:
        aggregate.slots[slot].add(site, Reading(0, 0.0, value, below=below), False)
    for each in (aggregate, WindowAggregate.restore(aggregate.save(()), None, ())):
        period = each.close(0, {"a": 0, "b": 1, "c": 2}, 0, None, 1.0)
        assert period.y.tolist() == [0.75, 2.25, 0.5]
        assert period.below.tolist() == [True, False, False]


def test_a_row_s_limit_is_published_and_the_estimate_may_lie_under_it(replayed):
    field = np.sin(np.arange(30)[:, None] / 3) - 0.5
    values = np.random.default_rng(0).lognormal(field, 0.1, (30, 3)).round(2).astype(object)
    low = values < 0.5
    values[low] = "<0.5"
    estimates = replayed(table_of(values), *SKEWED)
    sites = np.array([estimate["sites"] for estimate in estimates])
    assert [site.get("below", False) for site in sites.ravel()] == low.ravel().tolist()
    assert {site["y"] for site in sites[low]} == {0.5}
    assert 0.1 < np.median([site["rate"]["mean"] for site in sites[low]]) < 0.45
    for site in sites[10:][low[10:]]:
        assert np.exp(site["forecast"]["log_density"]) == pytest.approx(site["forecast"]["p_low"])


def test_a_refit_from_what_was_published_keeps_the_limits(network):
    built, y = network(*SKEWED), np.random.default_rng(0).lognormal(0, 1, (6, 3))
    periods = [p._replace(below=p.y <= 1) for p in periods_of(np.maximum(y, 1))]
    memory, outputs = run(built, periods)
    estimator = Estimator(built)
    refitted = estimator.start()
    for output in outputs:
        refitted = estimator.refit(refitted, output.estimate)
    np.testing.assert_equal(dict(refitted.state), dict(memory.state))
