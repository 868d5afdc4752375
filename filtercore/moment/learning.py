"""Following the posterior of the parameters, in bounded memory and time.

When the posterior leaves the design, the design moves and the retained periods are refitted.
Refitting is rationed, so that no step is slow.
"""

import numpy as np

from filtercore import tuning
from filtercore.engine import Period
from filtercore.model.likelihood import has_unit
from filtercore.model.prior import Hyperparameters, conjugate, level_and_spread
from filtercore.model.state_space import StateSpace
from filtercore.moment.bank import Bank, Dynamics
from filtercore.moment.belief import Belief
from filtercore.moment.design import CompositeDesign, Normal, Quadratic, differences, fit
from filtercore.moment.inflation import Inflation
from filtercore.moment.screening import Sensors, Verdicts, consensus
from filtercore.moment.track import Counts, Evidence, Track, Window
from filtercore.moment.update import Gaussians
from filtercore.numerics.arrays import Floats


def longest_window(space: StateSpace) -> int:
    """Large networks retain fewer periods: each says more, and costs more to refit."""
    cost = space.sites * space.size**2
    return 512 if cost < 1e4 else 128 if cost < 1e8 else 32


def begin(bank: Bank, step: int, period: Period) -> Track:
    """The track just before `period`, the first that has readings."""
    terms, sites = bank.space.covariates, bank.space.sites
    if period.offset is not None:
        y, exposure = np.where(period.exposure > 0, period[:2], np.nan)
        rate = bank.family.rate(bank.family.crude(y, exposure)[0] - period.offset)
        period = period._replace(y=np.nan_to_num(rate * exposure))
    covariates = terms.matrix(step, period.day, period.varying)
    believed = consensus(bank.family, period) if bank.robust else period
    level, spread = level_and_spread(bank.family, believed)
    prior = conjugate(bank.prior, terms.calendar, covariates, bank.family, believed)
    hyper = Hyperparameters(spread if has_unit(bank.family.kind) else 1.0, level, *prior)
    size = len(bank.parameters.names)
    design = CompositeDesign(bank.parameters.start(hyper), np.eye(size))
    points = design.points()
    gaussians = bank.first(bank.dynamics(points, hyper), hyper, step)
    return Track(
        Counts(step, longest_window(bank.space), 0),
        hyper,
        design,
        gaussians,
        Normal(np.zeros(size), np.eye(size)),
        Window.empty(period),
        Evidence(np.empty((0, len(points))), np.empty((0, size, size))),
        Gaussians(*(part[:0].copy() for part in gaussians)),
        Quadratic(np.zeros(size), np.zeros((size, size))),
        Inflation(),
        Sensors.unheard(sites),
    )


def belief(bank: Bank, track: Track) -> Belief:
    """That of the filters at the design's points."""
    dynamics = bank.dynamics(track.design.points(), track.hyper)
    return Belief(track.gaussians, bank.tiling, dynamics, track.posterior, track.counts.steps)


def advance(bank: Bank, track: Track, period: Period, verdicts: Verdicts) -> Track:
    """The track after `period`. Its design may have moved."""
    dynamics = bank.dynamics(track.design.points(), track.hyper)
    (steps, credit, moves), longest = track.counts, longest_window(bank.space)
    refits = tuning.SAMPLE_REFITS_PER_STEP if bank.is_sample else tuning.REFITS_PER_STEP
    gaussians, terms = bank.run(track.gaussians, dynamics, steps, [(period, verdicts)])
    evidence = zip(track.evidence, _evidence(terms, track.design), strict=True)
    track = track._replace(
        counts=Counts(steps + 1, min(credit + refits, longest), moves),
        gaussians=gaussians,
        window=track.window.including(period, verdicts),
        evidence=Evidence(*map(np.concatenate, evidence)),
    )
    if len(track.window.day) >= longest:
        track = _shortened(bank, track, longest // 2)
    track = _fitted(bank, track)
    for _ in range(tuning.MOST_MOVES_PER_STEP):
        if track.counts.credit < len(track.window.day) or track.posterior.misfit() < 1:
            break
        track = _recentred(bank, track)
    return track


def _evidence(terms: Floats, design: CompositeDesign) -> Evidence:
    """Each period's part of equation 16."""
    scores = differences(terms, len(design.centre))[0].transpose(1, 0, 2)
    return Evidence(terms.sum(axis=2).T.copy(), scores @ scores.transpose(0, 2, 1))


def _fitted(bank: Bank, track: Track) -> Track:
    design, (log_likelihood, information) = track.design, track.evidence
    prior = bank.parameters.log_prior(design.points(), track.hyper)
    root = design.axes / bank.parameters.prior_sds[:, None]
    recent = fit(log_likelihood.sum(axis=0) + prior, information.sum(axis=0) + root.T @ root)
    return track._replace(posterior=design.normal(recent.plus(design.to_local(track.past))))


def _replayed(bank: Bank, track: Track, dynamics: Dynamics, count: int) -> tuple[Gaussians, Floats]:
    step = track.counts.steps - len(track.window.day)
    gaussians = track.anchor if len(track.anchor.mean) else bank.first(dynamics, track.hyper, step)
    return bank.run(gaussians, dynamics, step, track.window.periods()[:count])


def _recentred(bank: Bank, track: Track) -> Track:
    (steps, credit, moves), length = track.counts, len(track.window.day)
    design = track.design.moved(track.posterior)
    dynamics = bank.dynamics(design.points(), track.hyper)
    gaussians, terms = _replayed(bank, track, dynamics, length)
    counts, evidence = Counts(steps, credit - length, moves + 1), _evidence(terms, design)
    track = track._replace(counts=counts, design=design, gaussians=gaussians, evidence=evidence)
    return _fitted(bank, track)


def _shortened(bank: Bank, track: Track, count: int) -> Track:
    """The oldest periods live on as a quadratic, and as the Gaussian that they lead to."""
    centre = bank.dynamics(track.design.centre[None], track.hyper)
    return _anchored(track, _replayed(bank, track, centre, count)[0], count)


def completed(bank: Bank, track: Track) -> Track:
    """With any parameter that the release which saved the track did not have, from its prior."""
    size, known = len(bank.parameters.names), len(track.design.centre)
    if size == known:
        return track
    # Those models' designs have no corners. A new point starts as a copy of the centre.
    extra, sds = (0, size - known), bank.parameters.prior_sds
    points = np.append(0, np.pad(np.arange(1, 2 * known + 1).reshape(2, -1), ((0, 0), extra)))
    axes = np.pad(track.design.axes, extra) + np.diag(sds * (np.arange(size) >= known))
    log_likelihood, information = track.evidence
    track = track._replace(
        design=CompositeDesign(np.pad(track.design.centre, extra), axes),
        gaussians=Gaussians(*(part[points] for part in track.gaussians)),
        evidence=Evidence(log_likelihood[:, points], np.pad(information, ((0, 0), extra, extra))),
        past=Quadratic(*(np.pad(part, extra) for part in track.past)),
    )
    return _fitted(bank, track)


def summed_up(track: Track) -> Track:
    """With no period retained, so that what they taught outlasts their sites."""
    centre = Gaussians(*(part[:1] for part in track.gaussians))
    return _anchored(track, centre, len(track.window.day))


def _anchored(track: Track, anchor: Gaussians, count: int) -> Track:
    oldest = fit(*(part[:count].sum(axis=0) for part in track.evidence))
    return track._replace(
        anchor=anchor,
        past=track.past.plus(track.design.to_global(oldest)),
        window=track.window.after(count),
        evidence=Evidence(*(part[count:] for part in track.evidence)),
    )
