"""`fieldwatch stack`."""

import json
import signal
import sys
import time
from contextlib import suppress


def command() -> None:
    """Run a throwaway Kafka and Redis on loopback until interrupted."""
    from consumer.stack import local_stack
    from schemas.errors import UserError

    def tell(text: str) -> None:
        print(text, file=sys.stderr)

    # SIGINT too: a shell starts a background job with it ignored.
    for interruption in (signal.SIGTERM, signal.SIGINT):
        signal.signal(interruption, signal.default_int_handler)
    with suppress(KeyboardInterrupt), local_stack(tell) as stack:
        print(json.dumps({"kafka": stack.kafka, "redis": stack.redis}), flush=True)
        tell("Ready. Ctrl-C stops both and deletes their data. In another terminal:")
        tell(f"  export FIELDWATCH_KAFKA={stack.kafka} FIELDWATCH_REDIS={stack.redis}")
        while True:
            time.sleep(0.5)
            for server in (stack.kafka_server, stack.redis_server):
                if not server.runner.running:
                    raise UserError(server.failure("has stopped"))
