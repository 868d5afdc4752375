"""`fieldwatch replay`."""

import sys

from consumer.commands import NetworkFile, Overrides, ReadingsFile


def command(network_file: NetworkFile, readings: ReadingsFile, overrides: Overrides = None) -> None:
    """Filter a file of readings with no servers, and print each period's estimate."""
    from consumer.pipeline.replay import replay
    from schemas.codec import encode
    from schemas.errors import UserError
    from schemas.files import LeftOut, in_time_order, read_readings
    from schemas.network import load_network

    network, left_out = load_network(network_file, overrides), LeftOut()
    output = None
    for output in replay(network, in_time_order(read_readings(readings, network)), left_out):
        sys.stdout.buffer.write(encode(output.estimate) + b"\n")
        sys.stdout.buffer.flush()
    if output is None:
        raise UserError("\n".join([f"{readings} has no usable reading", *left_out.report()]))
    for line in left_out.report():
        print(line, file=sys.stderr)
