from functools import partial
from types import SimpleNamespace
from uuid import uuid4

import pytest

from consumer.service.servers import discard
from tests.service.rig import Rig


@pytest.fixture
def new_rig(tmp_path, stack, kafka, redis, start_replica):
    """Makes a `Rig`."""
    producer = kafka.producer(linger_ms=5)
    tools = SimpleNamespace(
        folder=tmp_path,
        stack=stack,
        kafka=kafka,
        redis=redis,
        producer=producer,
        start_replica=start_replica,
        group=f"group-{uuid4().hex[:8]}",
    )
    yield partial(Rig, tools)
    discard(producer)


@pytest.fixture
def rig(new_rig):
    return new_rig()
