"""The report: one HTML file that holds a network's history and the code that draws it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from math import ceil
from typing import Any

import numpy as np
from msgspec import structs

from consumer.view.calibration import calibration
from consumer.view.field import field_of
from consumer.view.history import history_of
from consumer.view.packing import packed, rounded
from consumer.view.page import page
from consumer.view.periods import DrawnPeriod, latest_periods, period_of
from consumer.view.picks import Pick
from filtercore.numerics.arrays import Floats
from schemas.errors import UserError
from schemas.messages.alert import Alert
from schemas.messages.estimate import Estimate
from schemas.messages.maps import FieldMap
from schemas.network import Network
from schemas.wording import counted, listed

# Up to this many sites, `last` alone limits the page.
_FEW_SITES = 1000


def report_page(
    network: Network,
    estimates: Iterable[Estimate],
    alerts: Iterable[Alert] = (),
    maps: Iterable[FieldMap] = (),
    *,
    picks: Sequence[Pick] = (),
    unit: str | None = None,
    last: int = 1000,
    max_values: int = 1_000_000,
    until: date | None = None,
) -> bytes:
    """The `last` periods that start by `until`, each in its latest version. Raises UserError."""

    def room(estimate: Estimate) -> int:
        sites = len(estimate.sites)
        return last if sites <= _FEW_SITES else min(last, ceil(max_values / sites))

    periods, earlier = latest_periods(estimates, period_of, room, until)
    history, notes = history_of(network, periods), []
    values, strangers = history.values, history.strangers
    if not history.present.any():
        raise UserError(
            f"{network.sites.path} has none of the estimates' sites ({listed(strangers, 3)}); "
            "give the network file that made them"
        )
    if earlier:
        flag = "--last" if len(periods) == last else "--max-values"
        notes.append(f"This leaves out {counted(earlier, 'earlier period')}; see {flag}.")
    if strangers:
        notes.append(f"This leaves out {listed(strangers)}, which the sites file no longer has.")
    closed = [period.as_of is None for period in periods]
    p_low, p_high = (values[name][:, closed] for name in ("p_low", "p_high"))
    picked = np.array([pick.place for pick in picks], dtype=float).reshape(-1, 2).T
    content = {
        "field": field_of(network, history, alerts, maps, unit, picked),
        "picks": [structs.asdict(pick) | {"place": pick.place} for pick in picks],
        "notes": notes,
        "engine": periods[-1].diagnostics.engine,
        "forecasts": _forecasts(values),
        "parameters": _parameters(periods),
        "bayesFactor": _bayes_factor(periods),
        "calibration": calibration(p_low, p_high, periods[-1].interval),
        "coverage": packed(rounded(_matrix([[each.diagnostics.coverage for each in periods]]))),
        "warnings": _warnings(periods),
    }
    return page("report", f"{network.name} · fieldwatch report", content)


def _forecasts(values: dict[str, Floats]) -> dict[str, Any]:
    y, lower, upper = values["y"], values["forecast_lower"], values["forecast_upper"]
    width = np.where(upper > lower, upper - lower, np.inf)
    return {
        "mean": packed(rounded(values["forecast"], width)),
        "lower": packed(rounded(lower, width)),
        "upper": packed(rounded(upper, width)),
        # Judged here, since rounding may move an end of the band past the reading.
        "outside": packed(((y > upper) & (values["below"] != 1)).astype(float) - (y < lower)),
    }


def _parameters(periods: list[DrawnPeriod]) -> list[dict[str, Any]]:
    traces = []
    for name in dict.fromkeys(name for period in reversed(periods) for name in period.parameters):
        found = [period.parameters.get(name) for period in periods]
        trace = _matrix([[x.mean, x.lower, x.upper] if x else [] for x in found]).T
        traces.append({"name": name, "trace": packed(rounded(trace, trace[2] - trace[1]))})
    return traces


def _bayes_factor(periods: list[DrawnPeriod]) -> dict[str, Any]:
    curves = [period.diagnostics.bayes_factor for period in periods]
    return {
        "phi": packed(rounded(_matrix([curve.phi for curve in curves]))),
        "log": packed(rounded(_matrix([curve.log for curve in curves]))),
        "best": packed(rounded(_matrix([[period.phi for period in periods]]))),
    }


def _warnings(periods: list[DrawnPeriod]) -> list[dict[str, Any]]:
    """Each kind of warning, with the periods that had it and its latest wording."""
    found: defaultdict[str, dict[str, Any]] = defaultdict(lambda: {"periods": 0})
    for index, period in enumerate(periods):
        for code, text in period.diagnostics.warnings.items():
            found[code] = {"periods": found[code]["periods"] + 1, "last": index, "text": text}
    return list(found.values())


def _matrix(rows: list[list[Any]]) -> Floats:
    """Rows padded with NaN, as a rebuild can change what a period has."""
    matrix = np.full((len(rows), max(1, *map(len, rows))), np.nan)
    for target, row in zip(matrix, rows, strict=True):
        target[: len(row)] = row
    return matrix
