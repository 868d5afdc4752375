"""A network's field and readings, drawn one period at a time."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import tee
from typing import NamedTuple

import numpy as np

from consumer.pipeline.estimation.model import blaming, model_of
from consumer.pipeline.windows.calendar import Calendar
from filtercore.engine import Period
from filtercore.model import simulation
from filtercore.model.covariates import Design
from filtercore.model.families import FAMILIES
from filtercore.model.lags import Lags
from filtercore.model.space import range_grid
from filtercore.numerics.arrays import Floats
from schemas.errors import UserError
from schemas.messages.reading import Reading
from schemas.network import Network
from schemas.wording import listed, shown

_LARGEST_MEAN = 1e15


class Drawn(NamedTuple):
    """One period: its number on the calendar, the true field, and what the sites reported."""

    number: int
    state: Floats
    rate: Floats
    readings: list[Reading]


def true_parameters(network: Network, stated: Mapping[str, float]) -> simulation.Truth:
    """The stated parameters, and moderate values for the rest. Raises UserError."""
    with blaming(network):
        model = model_of(network)
        names, grid = (*Design(model).names, *Lags(model).names), range_grid(model)
    beta = dict.fromkeys(names, 0.0)
    if "intercept" in beta:
        beta["intercept"] = -1.0 if FAMILIES[model.family].trials else 2.0
    field = {"alpha": 0.8, "sigma2": 0.1, "phi": float(np.median(grid))}
    field |= (figures := simulation.typical_figures(model))
    for name, value in stated.items():
        if name not in field and name not in beta:
            raise UserError(
                f"--parameter: {network.path} has no {shown(name)}; "
                f"its parameters are {listed([*field, *beta])}"
            )
        (field if name in field else beta)[name] = value
    if not (abs(field["alpha"]) < 1 and field["sigma2"] > 0 and field["phi"] >= 0):
        raise UserError("--parameter: keep alpha between -1 and 1, sigma2 above 0, phi at least 0")
    figures = {name: field[name] for name in figures}
    if min(figures.values(), default=0) < 0 or figures.get("tails", 0) > 1:
        raise UserError("--parameter: keep each variance at 0 or more, and tails at most 1")
    return simulation.Truth(field["alpha"], field["sigma2"], field["phi"], beta, figures=figures)


def draw(
    network: Network,
    truth: simulation.Truth,
    first: int,
    exposures: Iterable[Floats],
    rng: np.random.Generator,
) -> Iterator[Drawn]:
    """From period `first` on, one period for each of `exposures`, in which 0 is a silent site.

    A site's reading is dated at the period's start. Time-varying covariates are standard normal.
    """
    calendar, model = Calendar(network.settings.window), model_of(network)
    shape = (len(model.sites), len(model.varying))
    periods, inputs = tee(
        Period(np.zeros(shape[0]), exposure, calendar.day(number), rng.normal(size=shape))
        for number, exposure in enumerate(exposures, first)
    )
    with blaming(network):
        draws = zip(periods, simulation.simulate(model, truth, inputs, rng), strict=True)
        for number, (period, drawn) in enumerate(draws, first):
            assert period.varying is not None
            if np.abs(drawn.rate * period.exposure).max() >= _LARGEST_MEAN:
                raise UserError(
                    f"the mean passes {_LARGEST_MEAN:g} in period {number - first}; "
                    "lower it with --parameter or --exposure"
                )
            # With an id, a feed that restarts within a period is not counted twice.
            time, identity = calendar.start(number), str(number)
            rows = zip(
                drawn.y.tolist(), period.exposure.tolist(), period.varying.tolist(), strict=True
            )
            readings = [
                Reading(site, time, float(y), exposure, identity, tuple(varying))
                for site, (y, exposure, varying) in enumerate(rows)
                if exposure
            ]
            yield Drawn(number, drawn.state, drawn.rate, readings)
