import logging
from functools import partial

import pytest

from tests.consumer.service.rig import Rig, toolbox


@pytest.fixture
def new_rig(tmp_path, stack, start_replica, caplog):
    """Makes a `Rig`."""
    caplog.set_level(logging.CRITICAL, "kafka")
    caplog.set_level(logging.INFO, "consumer")
    with toolbox(tmp_path, stack, start_replica) as tools:
        yield partial(Rig, tools)


@pytest.fixture
def rig(new_rig):
    return new_rig()
