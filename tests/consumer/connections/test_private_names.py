"""An upgrade of kafka-python should mean reading one module again, and no other."""

import re
from pathlib import Path

import consumer

PRIVATE = re.compile(
    r"(from|import) kafka\.(net|record|future|cluster|consumer\.|producer\.)"
    r"|\b(consumer|producer|admin|_consumer|_producer|_admin)\._[a-z]"
)


def test_one_module_holds_all_private_use_of_kafka_python():
    files = Path(consumer.__file__).parent.rglob("*.py")
    assert [file.name for file in files if PRIVATE.search(file.read_text())] == [
        "kafka_internals.py"
    ]
