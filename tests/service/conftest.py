import logging
from contextlib import ExitStack
from functools import partial
from types import SimpleNamespace
from uuid import uuid4

import pytest

from consumer.service.servers import discard
from tests.service.rig import Rig


@pytest.fixture
def new_rig(tmp_path, stack, kafka, redis, start_replica, caplog):
    """Makes a `Rig`."""
    caplog.set_level(logging.CRITICAL, "kafka")
    caplog.set_level(logging.INFO, "consumer")
    producer = kafka.producer(linger_ms=5, metadata_max_age_ms=500)
    tools = SimpleNamespace(
        folder=tmp_path,
        stack=stack,
        kafka=kafka,
        redis=redis,
        producer=producer,
        start_replica=start_replica,
        cleanup=ExitStack(),
        group=f"group-{uuid4().hex[:8]}",
    )
    with tools.cleanup:
        yield partial(Rig, tools)
    discard(producer)


@pytest.fixture
def rig(new_rig):
    return new_rig()
