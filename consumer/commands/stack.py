"""`fieldwatch stack`."""

import json
import signal
import sys
import time
from contextlib import suppress
from typing import Annotated

import typer


def command(
    brokers: Annotated[
        int, typer.Option(min=1, max=9, help="How many Kafka brokers. Three can lose one.")
    ] = 1,
    sentinel: Annotated[
        bool, typer.Option("--sentinel", help="Give Redis a replica and three Sentinels.")
    ] = False,
) -> None:
    """Run a throwaway Kafka and Redis on loopback until interrupted."""
    from consumer.local.stack import local_stack
    from schemas.errors import UserError

    def tell(text: str) -> None:
        print(text, file=sys.stderr)

    # SIGINT too: a shell starts a background job with it ignored.
    for interruption in (signal.SIGTERM, signal.SIGINT):
        signal.signal(interruption, signal.default_int_handler)
    starting = local_stack(tell, brokers=brokers, sentinel=sentinel)
    with suppress(KeyboardInterrupt), starting as stack:
        print(json.dumps({"kafka": stack.kafka, "redis": stack.redis}), flush=True)
        tell("Ready. Ctrl-C stops both and deletes their data. In another terminal:")
        tell(f"  export FIELDWATCH_KAFKA={stack.kafka} FIELDWATCH_REDIS={stack.redis}")
        # One server of several may be killed on purpose, to see what the service does.
        kinds = (stack.brokers, stack.redis_servers, stack.sentinels)
        running = stack.servers
        while True:
            time.sleep(0.5)
            for server in [each for each in running if not each.runner.running]:
                running.remove(server)
                if not any(each in running for kind in kinds if server in kind for each in kind):
                    raise UserError(server.failure("has stopped"))
                tell(f"{server.name} at {server.address} has stopped. The others go on.")
