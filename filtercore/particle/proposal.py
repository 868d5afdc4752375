"""Lines 3 to 6 of Algorithm 1: draw N proposals for each sample, weigh them, and keep one.

The proposal matches the target's expansion about its mode to second order. So a log weight is only
a linear term and the likelihood's remainder, both small, and single precision is enough however
large the counts. Proposals come in antithetic pairs, a block at a time, and are never stored.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32, uint64
from numpy.random import Generator

from filtercore.model.likelihood import bend, derivatives, exponent, is_normal
from filtercore.numerics.arrays import Floats, Integers
from filtercore.numerics.compiled import in_parallel, inlined, kernel
from filtercore.options import Particle
from filtercore.particle import triangular
from filtercore.particle.laplace import Modes, Observed, Transition, combine, expand
from filtercore.particle.randomness import Counters, counters, fill_normals, uniform
from filtercore.particle.single import Singles, exp_parts
from filtercore.particle.skew import choose_maps, skew, skew_table

_PAIRS = 64
_BLOCK = 2 * _PAIRS


class Chosen(NamedTuple):
    """The result for each sample."""

    x: Floats
    """(S, n)."""
    log_evidence: Floats
    """The log of the mean weight, which estimates what `Modes.log_evidence` approximates."""
    ess: Floats
    """The proposals' effective sample size, as a share of N."""


class _Plan(NamedTuple):
    proposals: int
    shifted: bool
    table: Singles
    """Empty unless the margins are to be skewed."""


def choose(
    data: Observed,
    transition: Transition,
    modes: Modes,
    ancestors: Integers,
    options: Particle,
    rng: Generator,
) -> Chosen:
    """An x_t for each sample, from its ancestor's proposal."""
    samples, kind = len(ancestors), options.proposal
    chosen = Chosen(np.empty((samples, len(data.anchor))), np.empty(samples), np.empty(samples))
    table = skew_table() if kind == "skew" else np.empty((0, 0, 0), float32)
    plan, seeds = _Plan(options.proposals, kind != "gaussian", table), counters(rng, samples)
    in_parallel(_choose, samples, chosen, data, transition, modes, ancestors, plan, seeds)
    return chosen


@kernel
def _choose(
    start: int,
    stop: int,
    chosen: Chosen,
    data: Observed,
    transition: Transition,
    modes: Modes,
    ancestors: Integers,
    plan: _Plan,
    seeds: Counters,
) -> None:
    sites = len(data.anchor)
    factor, inverse = np.empty((sites, sites)), np.empty((sites, sites))
    tilt, shift, sds = np.empty(sites), np.empty(sites), np.empty(sites)
    second, third = np.empty(sites), np.empty(sites)
    precision, pull = np.empty((sites, sites)), np.empty(sites)
    normals, offsets = np.empty((sites, _PAIRS), float32), np.empty((sites, _BLOCK), float32)
    weights, ancestor, base = np.empty(_BLOCK, float32), -1, 0.0
    maps, row = np.empty(sites, np.intp), np.empty(_BLOCK, float32)
    for sample in range(start, stop):
        mode, counter = modes.x[ancestors[sample]], seeds[sample]
        if ancestors[sample] != ancestor:
            ancestor = ancestors[sample]
            combine(transition, ancestor, precision, pull)
            expand(data, precision, pull, transition.means[ancestor], mode, tilt, factor)
            triangular.invert(factor, inverse)
            for i in range(sites):
                _, curvature, skewness = derivatives(data.kind, mode[i])
                second[i], third[i] = data.weight[i] * curvature, -data.weight[i] * skewness
            base = modes.log_height[ancestor] - triangular.log_determinant(factor) / 2
            base += _shift(factor, inverse, third, plan.shifted, sds, shift, tilt)
            if len(plan.table):
                choose_maps(inverse, sds, third, maps)

        top, total, squares = -math.inf, 0.0, 0.0
        for done in range(0, plan.proposals, _BLOCK):
            counter = _draw(counter, inverse, normals, offsets)
            _clear(weights, plan.proposals - done)
            if len(plan.table):
                skew(offsets, weights, normals, plan.table, maps, factor, sds, row)
            _weigh(weights, offsets, data, mode, shift, tilt, second)
            new_top, mass, mass_squared = _exponentiate(weights, top)
            fade, top = math.exp(top - new_top), new_top
            total, squares = total * fade + mass, squares * fade * fade + mass_squared
            # This block takes over the choice with the probability of its share so far.
            u, counter = uniform(counter)
            if u * total <= mass:
                column = _column_at(weights, u * total)
                for i in range(sites):
                    chosen.x[sample, i] = mode[i] + shift[i] + offsets[i, column]
        chosen.log_evidence[sample] = base + top + math.log(total / plan.proposals)
        chosen.ess[sample] = total * total / (squares * plan.proposals)


@inlined
def _shift(
    factor: Floats,
    inverse: Floats,
    third: Floats,
    wanted: bool,
    sds: Floats,
    shift: Floats,
    gradient: Floats,
) -> float:
    """Write the margins' sds and the skew correction S (third * diag S) / 2 to the mean.

    Moves `gradient`, that of the target's quadratic part, along, and returns that part's rise.
    """
    sites = len(sds)
    for i in range(sites):
        variance = 0.0
        for k in range(i, sites):
            variance += inverse[k, i] * inverse[k, i]
        sds[i], shift[i] = math.sqrt(variance), wanted * third[i] * variance / 2
    triangular.solve_lower(factor, shift)
    triangular.solve_upper(factor, shift)
    largest = 1.0  # Beyond one sd, the expansion that gave the correction no longer holds.
    for i in range(sites):
        largest = max(largest, abs(shift[i]) / sds[i])
    rise = 0.0
    for i in range(sites):
        shift[i] /= largest
        pull = wanted * third[i] * sds[i] ** 2 / (2 * largest)
        rise += (gradient[i] - pull / 2) * shift[i]
        gradient[i] -= pull
    return rise


@inlined
def _draw(counter: uint64, inverse: Floats, normals: Singles, offsets: Singles) -> uint64:
    """Fill the columns of `offsets` with L'^-1 z, and then with the same negated."""
    sites = len(normals)
    counter = fill_normals(counter, normals.reshape(-1))
    row = np.empty(_PAIRS, float32)
    for i in range(sites):
        for column in range(_PAIRS):
            row[column] = 0
        for k in range(i, sites):
            entry = float32(inverse[k, i])
            for column in range(_PAIRS):
                row[column] += entry * normals[k, column]
        for column in range(_PAIRS):
            offsets[i, column], offsets[i, column + _PAIRS] = row[column], -row[column]
    return counter


@inlined
def _clear(log_weights: Singles, left: int) -> None:
    """Start a block's log weights, of which no more than `left` may count."""
    for column in range(_PAIRS):
        log_weights[column] = 0 if 2 * column < left else -math.inf
        log_weights[column + _PAIRS] = 0 if 2 * column + 1 < left else -math.inf


@inlined
def _weigh(
    log_weights: Singles,
    offsets: Singles,
    data: Observed,
    mode: Floats,
    shift: Floats,
    tilt: Floats,
    second: Floats,
) -> None:
    """Add what the target has and the normal proposal lacks (the paper's equation 5)."""
    sign = float32(exponent(data.kind))
    for i in range(len(offsets)):
        slope, centre, size = float32(tilt[i]), float32(shift[i]), float32(second[i])
        for column in range(_BLOCK):
            log_weights[column] += slope * offsets[i, column]
        if is_normal(data.kind) or not data.weight[i]:
            continue
        if not sign:
            for column in range(_BLOCK):
                step = shift[i] + offsets[i, column]
                curve = data.weight[i] * bend(data.kind, mode[i], step)
                log_weights[column] -= curve - second[i] * step * step / 2
        else:
            for column in range(_BLOCK):
                log_weights[column] -= size * exp_parts(sign * (centre + offsets[i, column]))[1]


@inlined
def _exponentiate(weights: Singles, top: float) -> tuple[float, float, float]:
    """Turn log weights into weights, over the largest yet. Returns its log, and two sums."""
    largest = float32(max(top, -1e30))
    for column in range(_BLOCK):
        largest = max(largest, weights[column])
    total, squares = float32(0), float32(0)
    for column in range(_BLOCK):
        weight = weights[column] = exp_parts(max(weights[column] - largest, float32(-40)))[0]
        total, squares = total + weight, squares + weight * weight
    return np.float64(largest), np.float64(total), np.float64(squares)


@inlined
def _column_at(weights: Singles, mass: float) -> int:
    for column in range(_BLOCK):
        mass -= weights[column]
        if mass <= 0:
            return column
    return int(np.argmax(weights))
