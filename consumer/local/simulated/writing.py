"""Simulated readings, and the truth behind them, as files."""

import csv
from collections.abc import Iterable
from typing import TextIO

from msgspec import json

from consumer.local.simulated.drawing import Drawn
from consumer.pipeline.windows.calendar import Calendar
from consumer.tidy import as_text, in_utf8
from filtercore.model.simulation import Truth
from schemas.messages.reading import Reading
from schemas.network import Network


class ReadingsWriter:
    """Writes readings as the CSV that `replay` and `send` read."""

    def __init__(self, network: Network, stream: TextIO) -> None:
        self._ids = [as_text(site) for site in network.sites.ids]
        self._calendar = Calendar(network.settings.window)
        self._rows = csv.writer(in_utf8(stream), lineterminator="\n")
        self._rows.writerow(["site", "time", "value", "exposure", *network.settings.model.varying])

    def write(self, readings: Iterable[Reading]) -> None:
        for reading in readings:
            numbers = (reading.value, reading.exposure, *reading.varying)
            time = self._calendar.stamp(reading.time).isoformat()
            cells = (repr(number).removesuffix(".0") for number in numbers)
            self._rows.writerow([self._ids[reading.site], time, *cells])


def truth_line(network: Network, truth: Truth, step: int, drawn: Drawn) -> bytes:
    """One period's truth as a JSON line, laid out like its estimate."""
    calendar = Calendar(network.settings.window)
    sites = zip(network.sites.ids, drawn.state.tolist(), drawn.rate.tolist(), strict=True)
    line = {
        "step": step,
        "start": calendar.stamp(calendar.start(drawn.number)),
        "parameters": {
            "alpha": truth.alpha,
            "sigma2": truth.sigma2,
            "phi": truth.phi,
            "beta": dict(truth.beta),
        },
        "figures": dict(truth.figures),
        "sites": [{"site": site, "state": state, "rate": rate} for site, state, rate in sites],
    }
    return json.encode(line) + b"\n"
