"""A filter that keeps its own state, for use from Python."""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, datetime, time
from typing import Any, Self

import numpy as np
from msgspec import DecodeError, Struct, defstruct
from numpy.typing import ArrayLike, NDArray

from filtercore.build import ENGINES, build_engine, engine_name
from filtercore.detection.outliers import Outliers, saturated
from filtercore.engine import Diagnostics, Estimate, Period
from filtercore.model import Model, ModelError, Outputs, Places
from filtercore.model.families import family_of
from filtercore.model.periods import checked
from filtercore.numerics.arrays import Floats
from filtercore.numerics.packing import pack, unpack
from filtercore.options import Options, Particle

_MAGIC = b"fieldwatch filter "
_READABLE = (_MAGIC + b"1\n", _MAGIC + b"2\n")
_FORMAT = _READABLE[-1]


class _Common(Struct, frozen=True, kw_only=True):
    """Later releases must read this: add only fields with defaults, here and in its parts."""

    model: Model
    outputs: Outputs
    first_day: float
    steps: int
    state: dict[str, NDArray[Any]]
    outliers: Outliers = Outliers()


# The options are stored under their engine's name.
_ENGINE_FIELDS = [(name, known.options | None, None) for name, known in ENGINES.items()]
_Saved: Any = defstruct("_Saved", _ENGINE_FIELDS, bases=(_Common,), kw_only=True)


class Filter:
    """Takes one period after another, and gives the posterior after each.

    `start` is when the first period begins on the local calendar; only calendar covariates need
    it. A mistake in the model or the data raises ModelError, and leaves the filter as it was.
    """

    def __init__(
        self,
        model: Model,
        engine: Options | None = None,
        outputs: Outputs | None = None,
        *,
        start: date | None = None,
    ) -> None:
        # Imported here, since it loads Numba and `import filtercore` should be quick.
        from filtercore.model.covariates import CALENDAR_TERMS

        if start is None and (terms := CALENDAR_TERMS.intersection(model.covariates)):
            raise ModelError(f"the covariate {min(terms)} needs a calendar; pass start=date(...)")
        self._model = replace(model, sites=_as_arrays(model.sites))
        self._options = engine or Particle()
        outputs = outputs or Outputs()
        if outputs.thresholds is not None:
            thresholds = _spread("thresholds", outputs.thresholds, (len(model.sites),))
            outputs = replace(outputs, thresholds=thresholds)
        if outputs.targets is not None:
            outputs = replace(outputs, targets=_as_arrays(outputs.targets))
        if not 0 < outputs.interval < 1:
            raise ModelError("interval is a probability, such as 0.9")
        if not all(periods >= 1 for periods in outputs.horizons):
            raise ModelError("horizons count periods ahead, from 1")
        self._outputs = outputs
        self._engine = build_engine(self._model, self._options, outputs)
        self._first_day = 0.0 if start is None else _day(start)
        self._state = self._engine.start()
        self._outliers = Outliers()
        self.steps = 0
        """How many periods have been taken."""
        self.diagnostics: Diagnostics | None = None
        """Those of the latest step since the filter was built or loaded."""

    def step(
        self,
        y: ArrayLike,
        exposure: ArrayLike = 1.0,
        varying: ArrayLike | None = None,
        *,
        below: ArrayLike = False,
    ) -> Estimate:
        """Take the next period. `y` is (n,); a site is silent where it is NaN or exposure is 0.

        Where `below` is true, y is only a limit that the sum was under.
        """
        return self._take(*self._periods(y, exposure, varying, below, ndim=1))

    def run(
        self,
        y: ArrayLike,
        exposure: ArrayLike = 1.0,
        varying: ArrayLike | None = None,
        *,
        below: ArrayLike = False,
    ) -> list[Estimate]:
        """Take a period for each row of `y`, which is (periods, n)."""
        periods = list(self._periods(y, exposure, varying, below, ndim=2))
        return [self._take(period) for period in periods]

    def look(
        self,
        y: ArrayLike,
        exposure: ArrayLike = 1.0,
        varying: ArrayLike | None = None,
        *,
        below: ArrayLike = False,
    ) -> Estimate:
        """Estimate the next period from the part of it that is in, and stay as before."""
        (period,) = self._periods(y, exposure, varying, below, ndim=1)
        return self._engine.look(self._state, saturated(self._model, period))

    def add_sites(self, sites: Places, thresholds: ArrayLike | None = None) -> None:
        """From the next period on, these sites follow the others in every array."""
        # Imported here for the same reason as the covariates are.
        from filtercore.adoption import adopted_outliers, settled_span
        from filtercore.model.space import span

        model, outputs, old, new = self._model, self._outputs, self._model.sites, _as_arrays(sites)
        if new.on_globe != old.on_globe or new.columns.keys() != old.columns.keys():
            raise ModelError("new sites need the same on_globe and the same columns as the others")
        columns = {name: np.append(x, new.columns[name]) for name, x in old.columns.items()}
        places = Places(np.vstack([old.coordinates, new.coordinates]), old.on_globe, columns)
        settled = settled_span(places, model.range.span or span(old))
        model = replace(model, sites=places, range=replace(model.range, span=settled))
        if thresholds is not None or outputs.thresholds is not None:
            parts = (
                _spread("thresholds", np.nan if given is None else given, (len(at),))
                for given, at in ((outputs.thresholds, old), (thresholds, new))
            )
            outputs = replace(outputs, thresholds=np.concatenate(list(parts)))
        engine = build_engine(model, self._options, outputs)
        rows = np.append(np.arange(len(old)), np.full(len(new), -1))
        self._state = engine.adopt(self._engine, self._state, rows)
        self._model, self._outputs, self._engine = model, outputs, engine
        self._outliers = adopted_outliers(self._outliers, rows)

    def save(self) -> bytes:
        """The model and all that has been learnt, for `load`."""
        body = pack(
            _Saved(
                model=self._model,
                **{engine_name(self._options): self._options},
                outputs=self._outputs,
                first_day=self._first_day,
                steps=self.steps,
                state={name: np.asarray(array) for name, array in self._state.items()},
                outliers=self._outliers,
            )
        )
        return _FORMAT + zlib.crc32(body).to_bytes(4) + body

    @classmethod
    def load(cls, data: bytes) -> Self:
        """The filter that was saved, which goes on exactly as it would have."""
        if not data.startswith(_MAGIC):
            raise ModelError("these bytes did not come from Filter.save")
        if not data.startswith(_READABLE):
            raise ModelError("this filter was saved by a later release; upgrade fieldwatch")
        checksum, body = data[len(_FORMAT) : len(_FORMAT) + 4], data[len(_FORMAT) + 4 :]
        if zlib.crc32(body).to_bytes(4) != checksum:
            raise ModelError("the saved filter is damaged or cut short")
        try:
            saved = unpack(body, _Saved)
        except DecodeError as error:
            raise ModelError(f"the saved filter cannot be read: {error}") from None
        options = next(filter(None, (getattr(saved, name) for name in ENGINES)), None)
        loaded = cls(saved.model, options, saved.outputs, start=date.min)
        loaded._first_day, loaded.steps, loaded._state = saved.first_day, saved.steps, saved.state
        loaded._outliers = saved.outliers
        return loaded

    def _take(self, period: Period) -> Estimate:
        self._state, estimate, diagnostics = self._engine.step(
            self._state, saturated(self._model, period)
        )
        self._outliers = self._outliers.including(self._model, period, estimate)
        thrown = self._outliers.warnings(range(len(period.y)))
        self.diagnostics = replace(diagnostics, warnings={**diagnostics.warnings, **thrown})
        self.steps += 1
        return estimate

    def _periods(
        self,
        y: ArrayLike,
        exposure: ArrayLike,
        varying: ArrayLike | None,
        below: ArrayLike,
        ndim: int,
    ) -> Iterator[Period]:
        model = self._model
        sums = _floats("y", y)
        sites, family = len(model.sites), family_of(model)
        if sums.ndim != ndim or sums.shape[-1] != sites:
            wanted = f"({sites},)" if ndim == 1 else f"(periods, {sites})"
            raise ModelError(f"y has shape {sums.shape}, but must be {wanted}")
        if (varying is None) == bool(model.varying):
            raise ModelError("pass varying exactly when Model.varying names some covariates")
        sums = np.atleast_2d(sums)
        effort = np.where(np.isnan(sums), 0.0, _spread("exposure", exposure, sums.shape))
        shape = (*sums.shape, len(model.varying))
        values = _spread("varying", 0.0 if varying is None else varying, shape)
        limits = _spread("below", below, sums.shape) > 0
        for row in range(len(sums)):
            # Rounded, lest twenty-four hourly steps fall just short of the next weekday.
            day = round(self._first_day + (self.steps + row) * model.period_days, 9)
            try:
                period = Period(sums[row], effort[row], day, values[row], below=limits[row])
                yield checked(period, model, family)
            except ModelError as error:
                raise ModelError(f"row {row}: {error}" if ndim == 2 else error) from None


def _as_arrays(places: Places) -> Places:
    """The same places, holding arrays of their own in place of lists or table columns."""
    points = _floats("coordinates", places.coordinates).copy()
    if points.ndim != 2 or points.shape[1] != 2 or not len(points):
        raise ModelError(f"coordinates has shape {points.shape}, but must be (places, 2)")
    if not np.isfinite(points).all() or (places.on_globe and (np.abs(points[:, 0]) > 90).any()):
        raise ModelError("coordinates must be finite and, on the globe, latitude then longitude")
    columns = {name: _spread(name, x, (len(points),)) for name, x in places.columns.items()}
    return Places(points, places.on_globe, columns)


def _floats(name: str, values: ArrayLike) -> Floats:
    """Masked values become NaN."""
    try:
        return np.asarray(np.ma.asarray(values, dtype=float).filled(np.nan))
    except (ValueError, TypeError) as error:
        raise ModelError(f"{name} must hold numbers, in rows of one length: {error}") from None


def _spread(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    array = _floats(name, values)
    try:
        return np.broadcast_to(array, shape).copy()
    except ValueError:
        raise ModelError(f"{name} has shape {array.shape}, which does not fit {shape}") from None


def _day(start: date) -> float:
    clock = start.time() if isinstance(start, datetime) else time()
    within = (3600 * clock.hour + 60 * clock.minute + clock.second) / 86400
    return start.toordinal() - date(1970, 1, 1).toordinal() + within
