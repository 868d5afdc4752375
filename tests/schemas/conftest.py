from tests.consumer.ingest.conftest import network_with, write  # noqa: F401
