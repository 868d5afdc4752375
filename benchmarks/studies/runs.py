"""One pass of the filter or of the offline chain over one data set, kept on disk once made."""

import hashlib
import pickle
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, wraps
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

import filtercore
from benchmarks import supplement
from benchmarks.offline import sample_posterior
from benchmarks.supplement import MODEL, Moments, case, draws_of, filtered, summarised
from filtercore import Outputs, Particle
from filtercore.numerics.arrays import Floats

VARIANTS = ("paper", "corrected")
INTERVAL = 0.99

Record = TypeVar("Record", bound=tuple)


class Online(NamedTuple):
    """The first axis is time."""

    summaries: Floats
    """(T, 4, parameters + n): the mean, sd, lower end and upper end."""
    estimates: Floats
    """(T, parameters): the means of theta, and the Bayes factor's maximiser."""
    log_bayes_factor: Floats
    ess: Floats
    seconds: Floats


class Offline(NamedTuple):
    """As `Online`, for the last period alone."""

    summaries: Floats
    estimates: Floats
    phi_probabilities: Floats


@cache
def _folder() -> Path:
    """Named after the code that makes the runs, so that a change to it leaves none stale."""
    sources = [*Path(filtercore.__file__).parent.rglob("*.py"), supplement.__file__, __file__]
    digest = hashlib.sha256(b"".join(sorted(Path(path).read_bytes() for path in sources)))
    folder = Path(__file__).parents[2] / "build" / "studies" / digest.hexdigest()[:12]
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _kept(run: Callable[..., Record]) -> Callable[..., Record]:
    """Studies share runs, and one that was interrupted carries on."""

    @wraps(run)
    def fetch(*arguments: object, **named: object) -> Record:
        path = (
            _folder() / hashlib.sha256(repr((run.__name__, arguments, named)).encode()).hexdigest()
        )
        if not path.exists():
            partial = path.with_suffix(".partial")
            partial.write_bytes(pickle.dumps(run(*arguments, **named)))
            partial.replace(path)
        return pickle.loads(path.read_bytes())

    return fetch


@_kept
def online(
    seed: int,
    options: Particle,
    *,
    periods: int = 100,
    exposure: float = 10.0,
    reference: float | None = None,
) -> Online:
    """With a `reference` phi, all the samples are drawn there: the simplified estimator."""
    model, options = MODEL, replace(options, seed=seed)
    if reference is not None:
        options = replace(options, samples=options.samples * len(MODEL.range.coarse))
        model = replace(MODEL, range=replace(MODEL.range, coarse=(reference,)))
    steps = filtered(model, options, case(seed, periods, exposure), Outputs(interval=INTERVAL))
    rows, began = [], time.process_time()
    for estimate, found in steps:
        seconds, summaries = time.process_time() - began, summarised(estimate)
        estimates = [*summaries[0, :3], estimate.phi_estimate]
        rows.append((summaries, estimates, found.log_bayes_factor, found.figures["ess"], seconds))
        began = time.process_time()
    return Online(*map(np.array, zip(*rows, strict=True)))


@_kept
def offline(seed: int, periods: int, sweeps: int) -> Offline:
    chain = sample_posterior(MODEL, case(seed, periods), draws=sweeps, seed=seed)
    draws, tail = draws_of(chain), (1 - INTERVAL) / 2
    ends = np.quantile(draws, [tail, 1 - tail], axis=0)
    summaries = np.vstack([draws.mean(axis=0), draws.std(axis=0), ends])
    best = supplement.GRID[chain.phi_probabilities.argmax()]
    return Offline(summaries, np.append(summaries[0, :3], best), chain.phi_probabilities)


def gathered(records: Iterable[Record]) -> Record:
    """One record, each of whose arrays gains a first axis."""
    records = list(records)
    return type(records[0])(*map(np.array, zip(*records, strict=True)))


def moments(summaries: Floats) -> Moments:
    return Moments(summaries[..., 0, :], summaries[..., 1, :])
