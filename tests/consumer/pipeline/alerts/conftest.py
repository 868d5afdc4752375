import pytest

from consumer.pipeline.alerts.state import AlertState
from consumer.pipeline.alerts.watcher import Watcher
from tests.consumer.pipeline.alerts.exact import NINE, estimates


@pytest.fixture
def watched(network):
    def watch_over(counts, means, *settings, sites=NINE, **more):
        watcher, state, alerts = Watcher(network(*settings, sites=sites)), AlertState(), []
        for estimate in estimates(counts, means, **more):
            state, new = watcher.step(state, estimate)
            alerts += new
        return alerts

    return watch_over
