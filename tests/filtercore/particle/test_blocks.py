"""Each building block of the particle engine, against an answer reached another way."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from filtercore import Particle
from filtercore.engine import Period
from filtercore.model.families import Binomial, Gamma, Gaussian, Poisson
from filtercore.model.prior import Conjugate
from filtercore.particle import gibbs, randomness, resampling, single
from filtercore.particle.bayes_factor import reverse_logistic
from filtercore.particle.laplace import Transition, find_modes, observed
from filtercore.particle.lookahead import blind
from filtercore.particle.proposal import choose
from filtercore.particle.sufficient import extended, no_sums, residual_squares


def exponential_inverses(sites, phis):
    distances = np.abs(np.subtract.outer(range(sites), range(sites)))
    return np.stack([np.linalg.inv(np.exp(-distances / phi)) for phi in phis], axis=-1)


def summed(fields, designs, inverses, ancestors):
    """The sums after each period, and each surviving sample's whole history."""
    sums = no_sums(fields.shape[1], designs.shape[2], inverses.shape[2])
    last, last_design, histories = 0 * fields[0], 0 * designs[0], fields[:0]
    for field, design, parents in zip(fields, designs, ancestors, strict=True):
        sums = extended(sums, parents, inverses, (field, last), (design, last_design))
        histories = np.concatenate([histories[:, parents], field[None]])
        last, last_design = field, design
    return sums, histories


def innovations(history, designs, alpha, beta):
    anomalies = history - designs @ beta
    return anomalies - alpha * np.vstack([0 * anomalies[:1], anomalies[:-1]])


def test_sufficient_quantities_equal_a_sum_over_the_whole_history():
    rng, inverses = np.random.default_rng(0), exponential_inverses(5, [0.5, 2, 7])
    fields, designs = rng.normal(size=(30, 8, 5)), rng.normal(size=(30, 5, 3))
    sums, histories = summed(fields, designs, inverses, rng.integers(8, size=(30, 8)))
    alpha, beta = rng.uniform(-1, 1, 8), rng.normal(size=(8, 3))

    residuals = [innovations(histories[:, s], designs, alpha[s], beta[s]) for s in range(8)]
    exact = np.einsum("sta,abj,stb->sj", residuals, inverses, residuals)
    assert residual_squares(sums, alpha, beta) == pytest.approx(exact, rel=1e-11)


@pytest.mark.parametrize("persistence", [0.3, 1.05])
def test_gibbs_draws_follow_the_posterior_of_theta(persistence):
    """Given alpha, the model is a conjugate regression. With 1.05, the cut at alpha = 1 binds."""
    rng, inverses, samples = np.random.default_rng(1), exponential_inverses(3, [2]), 20_000
    designs, anomalies = rng.normal(size=(8, 3, 2)), rng.normal(size=(8, 3))
    for t in range(1, 8):
        anomalies[t] += persistence * anomalies[t - 1]
    history = anomalies + designs @ [1, -2]
    prior = Conjugate(0.2, 0.5, np.zeros(2), np.array([0.1, 0.4]), 4.0, 1.5)

    root, alphas, rows = np.linalg.cholesky(inverses[..., 0]), np.linspace(-1, 1, 2001), []
    shape = (prior.c0 + history.size + 1) / 2
    for alpha in alphas:
        x, *g = (
            (innovations(column, designs, alpha, np.zeros(2)) @ root).ravel()
            for column in (history, *np.moveaxis(designs, -1, 0))
        )
        precision = np.inner(g, g) + np.diag(prior.beta_precision)
        beta = np.linalg.solve(precision, np.inner(g, x))
        scale = (prior.r0 + 0.5 * (alpha - 0.2) ** 2 + x @ x - beta @ precision @ beta) / 2
        log_density = -shape * np.log(scale) - np.linalg.slogdet(precision)[1] / 2
        rows.append([log_density, alpha, *beta, scale / (shape - 1)])
    rows = np.array(rows)
    exact = special.softmax(rows[:, 0]) @ rows[:, 1:]

    fields, everyone = np.repeat(history[:, None], samples, axis=1), np.arange(samples)
    sums, _ = summed(fields, designs, inverses, [everyone] * 8)
    start = gibbs.Theta(np.zeros(samples), np.zeros((samples, 2)), np.ones(samples))
    draws = np.column_stack(gibbs.sweep(start, sums, 0 * everyone, prior, history.size, 30, rng))
    assert np.abs(draws[:, 0]).max() < 1
    assert (np.abs(draws.mean(axis=0) - exact) < 4 * stats.sem(draws)).all()


def test_reverse_logistic_regression_finds_known_normalising_constants():
    """exp(-|x|^2 / 2s^2) in three dimensions integrates to s^3, times a constant."""
    rng, scales, sizes = np.random.default_rng(2), np.array([1, 1.5, 2.5]), [9000, 3000, 6000]
    x = rng.normal(size=(sum(sizes), 3)) * np.repeat(scales, sizes)[:, None]
    log_densities = -np.outer((x**2).sum(axis=1), 1 / (2 * scales**2))
    found = reverse_logistic(
        log_densities, np.zeros(len(x)), np.array(sizes, float), np.array([0, -30.0, 20]), 1e-6
    )
    assert found - found[0] == pytest.approx(3 * np.log(scales), abs=0.04)


def test_reverse_logistic_regression_keeps_to_its_guess_where_nothing_overlaps():
    log_densities = np.repeat([[0, -1e4], [-1e4, 0]], 50, axis=0)
    guess = np.array([0, 7.0])
    assert reverse_logistic(log_densities, np.zeros(100), np.full(2, 50.0), guess, 1.0) == (
        pytest.approx(guess)
    )


def propose(family, y, exposure, kind, proposals, samples=4000):
    """From two correlated sites whose prior mean is 0."""
    covariance = 1.5 * np.array([[1, 0.6], [0.6, 1]])
    data = observed(family, Period(np.array(y, float), np.array(exposure, float), 0))
    transition = Transition(
        np.zeros((1, 2)),
        np.array([1.5]),
        np.zeros(1, int),
        np.linalg.inv(covariance / 1.5)[None],
        np.array([np.log(1 - 0.6**2)]),
        blind(1, 2),
    )
    modes, options = find_modes(data, transition), Particle(proposal=kind, proposals=proposals)
    rng = np.random.default_rng(4)
    return data, covariance, choose(data, transition, modes, np.zeros(samples, int), options, rng)


@pytest.mark.parametrize("kind", ["gaussian", "mean", "skew"])
@pytest.mark.parametrize(
    ("family", "y", "exposure"),
    [
        (Poisson(), [0, 3], [2, 1]),
        (Poisson(), [1, 0], [1, 0]),
        (Binomial(), [5, 1], [5, 8]),
        (Gaussian(0.5), [2, -1], [2, 1]),
        (Gamma(0.8), [0.3, 9], [1, 2]),
    ],
)
def test_weighted_proposals_give_the_evidence_and_the_posterior(family, y, exposure, kind):
    """The mean weight is unbiased only if the proposal's density is the true one."""
    data, covariance, chosen = propose(family, y, exposure, kind, proposals=131)

    axis = np.linspace(-9, 9, 451)
    x = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    log_mass = stats.multivariate_normal(cov=covariance).logpdf(x) + np.log(0.04**2)
    for i in np.flatnonzero(exposure):
        at = np.append(x[:, i], data.anchor[i])
        log_likelihood = family.log_density(np.float64(y[i]), np.float64(exposure[i]), at)
        log_mass += log_likelihood[:-1] - log_likelihood[-1]
    mass = np.exp(log_mass)
    mean = mass @ x / mass.sum()
    sd = np.sqrt(mass @ (x - mean) ** 2 / mass.sum())

    evidence = np.exp(chosen.log_evidence)
    assert evidence.mean() == pytest.approx(mass.sum(), rel=0.004)
    assert evidence @ chosen.x / evidence.sum() == pytest.approx(mean, abs=0.06 * sd.max())
    assert chosen.x.std(axis=0) == pytest.approx(sd, rel=0.05)


def test_each_correction_of_the_proposal_raises_its_ess():
    kinds = ("gaussian", "mean", "skew")
    ess = [propose(Poisson(), [0, 1], [3, 3], kind, 500, 200)[2].ess.mean() for kind in kinds]
    assert ess == sorted(ess)


def test_proposals_stay_exact_at_a_billion_counts():
    chosen = propose(Poisson(), [1e9, 0], [1, 0], "mean", 16)[2]
    assert chosen.ess.min() > 0.999
    assert stats.kstest((chosen.x[:, 0] - np.log(1e9)) * np.sqrt(1e9), "norm").pvalue > 0.01


normal_between = numba.njit(randomness.normal_between)


def test_normals_in_bulk_are_normal_and_uncorrelated():
    normals = np.empty(400_000, np.float32)
    numba.njit(randomness.fill_normals)(np.uint64(7), normals)
    assert stats.kstest(normals, "norm").pvalue > 0.01
    assert abs(np.corrcoef(normals.reshape(2, -1) ** 2)[0, 1]) < 0.01
    assert np.mean(np.abs(normals) > 3) == pytest.approx(2 * stats.norm.sf(3), rel=0.1)


@pytest.mark.parametrize("ends", [(-0.3, 0.5), (-1.0, 4.0), (3.0, 9.0), (-40.0, -30.0), (5.0, 5.1)])
def test_a_cut_normal_has_its_law(ends):
    counters = randomness.counters(np.random.default_rng(5), 5000)
    found = [normal_between(counter, *ends)[0] for counter in counters]
    assert stats.kstest(found, stats.truncnorm(*ends).cdf).pvalue > 0.01


def test_single_precision_functions_keep_their_digits():
    for x in np.float32([-30, -2, -1e-3, 1e-4, 0.3, 0.4, 25]):
        value, remainder = single.exp_parts(x)
        x = float(x)
        assert value == pytest.approx(np.exp(x), rel=1e-5)
        assert remainder == pytest.approx(special.hyp1f1(1, 4, x) * x**3 / 6, rel=1e-4)
        assert single.log(np.float32(abs(x))) == pytest.approx(np.log(abs(x)), rel=1e-6)


def test_resampling_follows_the_weights_within_each_group():
    weights = np.array([0.0001, 3, 0.5, 0.4999, 1, 1.1, 0.9, 1])
    groups = [slice(0, 4), slice(4, 8)]
    ancestors, after = resampling.by_weight(np.log(weights), groups, np.random.default_rng(6))
    assert np.abs(np.bincount(ancestors[:4], minlength=4) - weights[:4]).max() < 1
    assert ancestors[4:].tolist() == [4, 5, 6, 7]
    assert np.exp(after) == pytest.approx([1, 1, 1, 1, *weights[4:]])


def test_collapsed_weights_are_tempered_within_their_groups():
    groups, even = [slice(0, 200), slice(200, 400)], np.zeros(400)
    noise = np.random.default_rng(7).normal(size=400)
    sound, collapsed = special.softmax(noise / 2), special.softmax(6 * noise)
    assert resampling.tempered(sound, even, groups) is sound
    eased = resampling.tempered(collapsed, even, groups)
    assert resampling.effective_size(collapsed) < 10 < 50 <= resampling.effective_size(eased) < 150
    assert eased[:200].sum() == pytest.approx(collapsed[:200].sum())
    assert eased.argmax() == collapsed.argmax()
