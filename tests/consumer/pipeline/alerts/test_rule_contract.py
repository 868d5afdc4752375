"""What every rule in the table must do. A new one needs only an entry in `FAULTS`."""

import re
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

import consumer.view
from consumer.pipeline.alerts.rules import RULES
from consumer.pipeline.alerts.watcher import Watcher
from consumer.pipeline.estimation.estimator import Estimator
from schemas.errors import UserError
from schemas.messages.alert import Kind
from schemas.messages.codec import decode, encode
from schemas.messages.estimate import Estimate
from tests.consumer.pipeline.periods import events, periods_of, published, run

# For each kind, what the counts of site s4 become while something is wrong. They are near 1,000.
FAULTS = {
    "level": lambda counts: 5 * counts,
    "rise": lambda counts: 2 * counts,
    "fall": lambda counts: counts // 2,
    "silent": lambda counts: np.nan * counts,
    "discord": lambda counts: 2 * counts,
}
NINE = "site,x,y\n" + "".join(f"s{i},{i % 3},{i // 3}\n" for i in range(9))
SETTINGS = ("filter.engine=moment", "model.noise=robust", "estimates.threshold=3000")
QUIET, FAULTY, AFTER = 26, 6, 14


@pytest.fixture(scope="module", params=RULES)
def case(request, network):
    """One rule alone, over quiet periods, a fault and a recovery."""
    kind = request.param
    built = network(
        *SETTINGS, "model.covariates=intercept,site", f"alerts.kinds={kind}", sites=NINE
    )
    counts = np.random.default_rng(0).poisson(1000, (QUIET + FAULTY + AFTER, 9)).astype(float)
    counts[QUIET:-AFTER, 4] = FAULTS[kind](counts[QUIET:-AFTER, 4])
    periods = periods_of(counts)
    outputs = run(built, periods)[1]
    # The state is carried over while the alert is open.
    return kind, built, periods, outputs, events(outputs)[0][0] + 1


def test_quiet_data_raises_nothing(case):
    assert events(case[3][:QUIET]) == []


def test_a_fault_is_raised_once_and_cleared_once(case):
    kind, _, _, outputs, _ = case
    raised, cleared = (alert for output in outputs for alert in output.alerts)
    assert (raised.event, raised.kind, raised.site) == ("raised", kind, "s4")
    assert (cleared.event, cleared.id) == ("cleared", raised.id)
    for alert in raised, cleared:
        assert alert.numbers
        assert "s4" in alert.message
        assert "nan" not in alert.message.split()


def test_a_snapshot_changes_nothing(case):
    _, network, periods, outputs, cut = case
    memory = Estimator.load(Estimator.dump(run(network, periods[:cut])[0]))
    assert published(run(network, periods[cut:], memory)[1]) == published(outputs[cut:])


def test_a_refit_changes_nothing(case):
    _, network, periods, outputs, cut = case
    estimator = Estimator(network)
    memory = estimator.start()
    for output in outputs[:cut]:
        memory = estimator.refit(memory, decode(encode(output.estimate), Estimate))
    assert published(run(network, periods[cut:], memory)[1]) == published(outputs[cut:])


def test_the_messages_and_the_pages_know_every_rule():
    labels = (Path(consumer.view.__file__).parent / "assets" / "kinds.js").read_text()
    assert set(RULES) == set(get_args(Kind)) == set(re.findall(r"(\w+): \{ sign", labels))


def test_an_unknown_kind_is_an_error(network, monkeypatch):
    with pytest.raises(UserError, match=r"alerts\.kinds.*surge"):
        network("alerts.kinds=surge")
    monkeypatch.delitem(RULES, "discord")
    with pytest.raises(ValueError, match="no entry for discord"):
        Watcher(network())
