"""One model's filters, and the way from one track to the next.

A small network runs every filter of the design over all of its sites. A large one runs them over a
sample, and filters all of its sites once, at the parameters' posterior mean.
"""

from functools import lru_cache

import numpy as np

from filtercore import tuning
from filtercore.engine import Period
from filtercore.model import Model
from filtercore.model.space import nearest, some
from filtercore.moment import adoption, learning, local
from filtercore.moment.adoption import picked
from filtercore.moment.bank import Bank, Dynamics
from filtercore.moment.belief import ONE_POINT, Belief
from filtercore.moment.prediction import judged
from filtercore.moment.sample import chosen, sample_size, still_serves
from filtercore.moment.screening import FEWEST_WITNESSES, Sensors, Verdicts
from filtercore.moment.tiles import Tiling, divided
from filtercore.moment.track import AllSites, Track, Window
from filtercore.moment.update import Gaussians
from filtercore.numerics.arrays import Integers


class Filters:
    """`tiled` is whether a large network is cut into tiles."""

    def __init__(self, model: Model, tiled: bool) -> None:
        self.bank, self._model, self.tiled = Bank(model), model, tiled
        self.sample_size = sample_size(self.bank.space)
        self.sampled = self.sample_size < len(model.sites)
        # Each is asked for in every step, and seldom changes.
        self._learners = lru_cache(maxsize=1)(lambda key: self.bank.of(_rows(key)))
        self._tilings = lru_cache(maxsize=1)(lambda key: Tiling(model, self.bank.space, _rows(key)))

    def first_tiling(self) -> Tiling:
        """That of a network which has had these sites from the start."""
        return self._tiling(self._divided(np.zeros(len(self._model.sites), dtype=np.int64)))

    def begin(self, step: int, period: Period) -> Track:
        """The track just before `period`, the first that has readings."""
        if not self.sampled:
            return learning.begin(self.bank, step, period)
        activity, sites = np.sign(period.exposure), len(period.y)
        sample, tiling = chosen(self._model.sites, activity, self.sample_size), self.first_tiling()
        track = learning.begin(self._learner(sample), step, _of(period, sample))
        gaussians = self.bank.first(self._at_mean(track), track.hyper, step, tiling)
        sensors, window = Sensors.unheard(sites), Window.empty(period)
        everywhere = AllSites(gaussians, sensors, tiling.owner, sample, sites, activity, window)
        return track._replace(all_sites=everywhere)

    def belief(self, track: Track) -> Belief:
        """Of all the sites."""
        if (everywhere := track.all_sites) is None:
            return learning.belief(self.bank, track)
        tiling, dynamics = self._tiling(everywhere.owner), self._at_mean(track)
        return Belief(everywhere.gaussians, tiling, dynamics, ONE_POINT, track.counts.steps)

    def looked(self, track: Track, period: Period, verdicts: Verdicts) -> Belief:
        """The belief after `period`, at the parameters as they stand."""
        before = self.belief(track)
        if track.all_sites is not None:
            return local.advanced(self.bank, before, period, verdicts)
        after = self.bank.run(*before[:3:2], before.steps, [(period, verdicts)])[0]
        return before._replace(gaussians=after, steps=before.steps + 1)

    def advance(self, track: Track, period: Period, sensors: Sensors, verdicts: Verdicts) -> Track:
        """The track after `period`, which screening has given these verdicts."""
        if (everywhere := track.all_sites) is None:
            return learning.advance(self.bank, track._replace(sensors=sensors), period, verdicts)
        learner, sampled = self._learner(everywhere.sample), _of(period, everywhere.sample)
        # The learner screens for itself: a level that is no news here may be new to the sample.
        heard, own = judged(
            learner, learning.belief(learner, track), track, track.sensors, sampled
        )[1:]
        track = learning.advance(learner, track._replace(sensors=heard), sampled, own)
        belief, window = self.belief(track), everywhere.window
        periods = [(period, verdicts)]
        if window is not None:
            window = window.including(period, verdicts)
            if (count := len(window.day)).bit_count() == 1:
                # What the first periods teach of the levels lasts, so they get better parameters.
                periods, step = window.periods(), track.counts.steps - count
                first = self.bank.first(belief.dynamics, track.hyper, step, belief.tiling)
                belief = belief._replace(gaussians=first)
            witnessed = np.count_nonzero(~sensors.new) >= FEWEST_WITNESSES
            if count >= (tuning.REFITTED_FIRST if witnessed else tuning.MOST_REFITTED_FIRST):
                window = None
        belief = belief._replace(steps=track.counts.steps - len(periods))
        for each in periods:
            belief = local.advanced(self.bank, belief, *each)
        seen = period.exposure > 0
        activity = everywhere.activity + tuning.ACTIVITY_GAIN * (seen - everywhere.activity)
        everywhere = everywhere._replace(
            gaussians=belief.gaussians, sensors=sensors, activity=activity, window=window
        )
        track = track._replace(all_sites=everywhere)
        if self._serves(everywhere):
            return track
        return self._resampled(learner, track, everywhere, everywhere.sample)

    def adopt(self, before: "Filters", track: Track, rows: Integers) -> Track:
        """The track of `before`, for these sites: see `filtercore.engine.Engine.adopt`."""
        if track.all_sites is None and not self.sampled:
            return adoption.adopted_track(before.bank, track, self.bank, rows)
        old = track.all_sites or _as_all_sites(track)
        learner, tiling = before._learner(old.sample), before._tiling(old.owner)
        inherited = old.owner[rows]
        if len(joining := np.flatnonzero(rows < 0)):
            neighbours = nearest(some(self._model.sites, joining), before._model.sites, 1)[1]
            inherited[joining] = old.owner[neighbours[:, 0]]
        owner = self._divided(inherited)
        regridded = adoption.regridded(learner, track, self.bank)
        gaussians = adoption.adopted_gaussians(
            old.gaussians,
            (before.bank, tiling),
            (self.bank, self._tiling(owner)),
            rows,
            self._at_mean(regridded),
            track.hyper,
            track.counts.steps,
            parents=inherited[np.unique(owner, return_index=True)[1]],
        )
        now = np.full(len(old.owner), -1)
        now[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
        sampled = now[old.sample]
        new = AllSites(
            gaussians,
            adoption.adopted_sensors(old.sensors, rows),
            owner,
            np.sort(sampled[sampled >= 0]),
            old.chosen_among,
            picked(old.activity, rows, old.activity.mean()),
            old.window and adoption.adopted_window(old.window, rows),
        )
        if track.all_sites is None or not self._serves(new):
            return self._resampled(learner, track, new, sampled)
        kept = _positions(new.sample, sampled)
        track = adoption.adopted_track(learner, track, self._learner(new.sample), kept)
        return track._replace(all_sites=new)

    def _serves(self, everywhere: AllSites) -> bool:
        sample, activity = everywhere.sample, everywhere.activity
        return still_serves(sample, activity, self.sample_size, everywhere.chosen_among)

    def _resampled(self, learner: Bank, track: Track, everywhere: AllSites, was: Integers) -> Track:
        """With another sample. `was` has the present rows of the sites that `learner` has."""
        sample = chosen(self._model.sites, everywhere.activity, self.sample_size)
        rows, track = _positions(sample, was), learning.summed_up(track)
        track = adoption.adopted_track(learner, track, self._learner(sample), rows)
        everywhere = everywhere._replace(sample=sample, chosen_among=len(self._model.sites))
        return track._replace(all_sites=everywhere)

    def _at_mean(self, track: Track) -> Dynamics:
        values = self.bank.parameters.values(track.mean[None], track.hyper.unit)
        return self.bank.uncorrelated(values, track.hyper.unit)

    def _divided(self, owner: Integers) -> Integers:
        return divided(self._model.sites, owner) if self.tiled else owner

    def _learner(self, sample: Integers) -> Bank:
        return self._learners(sample.tobytes())

    def _tiling(self, owner: Integers) -> Tiling:
        return self._tilings(owner.tobytes())


def _rows(key: bytes) -> Integers:
    return np.frombuffer(key, dtype=np.int64)


def _of(period: Period, rows: Integers) -> Period:
    return period._replace(**{k: v[rows] for k, v in period._asdict().items() if np.ndim(v)})


def _positions(wanted: Integers, among: Integers) -> Integers:
    """Of each wanted row, or -1."""
    where = {row: position for position, row in enumerate(among.tolist())}
    return np.array([where.get(row, -1) for row in wanted.tolist()])


def _as_all_sites(track: Track) -> AllSites:
    """A network that has learnt from every site goes on from the filter at the design's centre."""
    sites, centre = len(track.sensors.rate), Gaussians(*(part[:1] for part in track.gaussians))
    activity, owner = np.where(track.sensors.new, 0.0, 1.0), np.zeros(sites, dtype=np.int64)
    return AllSites(centre, track.sensors, owner, np.arange(sites), sites, activity, None)
