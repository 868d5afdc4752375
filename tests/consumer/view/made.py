"""A network's messages with values that are easy to recognise, and names full of markup."""

import csv
from datetime import datetime, timedelta, timezone

import numpy as np

from consumer.ingest.network import load_network
from schemas.messages.alert import Alert
from schemas.messages.codec import encode
from schemas.messages.estimate import (
    BayesFactor,
    Diagnostics,
    Estimate,
    Forecast,
    Parameters,
    RangeSummary,
    SiteEstimate,
    Summary,
)
from schemas.messages.maps import FieldMap, pack

MARKUP = "</script><!--<script><img src=x onerror=alert(1)>&amp;"
# The first is in the south-west corner of the map, and the last in the north-east.
SITES = {"<b>a": (MARKUP, 0, 0), "b": ("Bay", 6, 2), "c": ("Cape", 10, 10)}
FIRST_DAY = datetime(2024, 3, 1, tzinfo=timezone(timedelta(hours=9)))
ALERT_STEPS = range(4, 7)


def write_network(folder, name="made", sites=SITES, axes=("x", "y")):
    with (folder / "sites.csv").open("w", newline="", encoding="utf-8") as file:
        rows = [(site, *rest) for site, rest in sites.items()]
        csv.writer(file).writerows([("site", "name", *axes), *rows])
    (folder / "network.toml").write_text(
        f'name = "{name}"\nsites = "sites.csv"\n'
        'window = { timezone = "Asia/Tokyo", grace = "0s" }\n'
        "filter = { samples = 40, proposals = 10, sweeps = 3 }\n"
        "estimates = { threshold = 25 }\nmaps = { grid = [11, 11] }\n"
    )
    return load_network(folder / "network.toml")


def day(step):
    return FIRST_DAY + timedelta(days=step)


def _period(step):
    return {"network": "made", "step": step, "start": day(step), "end": day(step + 1)}


def _about(mean):
    return Summary(mean, 0.25, mean - 1, mean + 1)


def estimate(step, sites=SITES):
    """Site k has the rate 10 (k + 1) + step. The first leaps in step 4, and the second rests."""
    entries = []
    for k, site in enumerate(sites):
        rate, silent, leaps = 10 * (k + 1) + step, (k, step) == (1, 4), (k, step) == (0, 4)
        forecast = Forecast(2 * rate, 2 * rate - 5, 2 * rate + 5, -2, 0.6, 0.5)
        entries.append(
            SiteEstimate(
                site=site,
                y=None if silent else 99 if leaps else 2 * rate,
                exposure=0 if silent else 2,
                state=_about(2),
                rate=_about(rate),
                forecast=None if silent or not step else forecast,
                exceedance=float(rate > 25),
                alerts={"rise": day(4)} if k == 0 and step in ALERT_STEPS else None,
            )
        )
    beta = {"intercept": _about(3), MARKUP: _about(0), "site:b": _about(0)}
    phi = RangeSummary(4, 1, 3, 5, estimate=2 + step % 3)
    curve = BayesFactor([2, 3, 4], [-abs(x - phi.estimate) for x in (2, 3, 4)])
    return Estimate(
        **_period(step),
        interval=0.9,
        parameters=Parameters(_about(step / 100), _about(2), beta, phi),
        sites=entries,
        diagnostics=Diagnostics("particle", 6, 3, 2.0, 0.875, {}, curve, {}),
    )


def alerts():
    site = next(iter(SITES))
    same = {"id": "made/rise", "kind": "rise", "site": site, "since": day(4), "numbers": {}}
    return [
        Alert(**_period(4), **same, event="raised", message=f"{MARKUP} read 99."),
        Alert(**_period(7), **same, event="cleared", message=f"{MARKUP} is calm."),
    ]


def field_map(step, side=11, grid=True):
    """The rate is 100 y + 10 x + step + 1."""
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(0, 10, side)] * 2))
    rate = 100 * y + 10 * x + step + 1
    layers = {"rate_mean": rate, "rate_lower": rate / 2, "rate_upper": 2 * rate}
    layers |= {"state_sd": 0.1 + x / 100, "exceedance": y / 10}
    return FieldMap(
        **_period(step),
        interval=0.9,
        threshold=25,
        grid=(side, side) if grid else None,
        coordinates={"x": pack(x), "y": pack(y)},
        layers={name: pack(values) for name, values in layers.items()},
    )


def write_lines(path, messages):
    path.write_bytes(b"".join(encode(message) + b"\n" for message in messages))
    return path
