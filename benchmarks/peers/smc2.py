# /// script
# requires-python = ">=3.11,<3.13"
# dependencies = [
#     "cloudpickle==3.1.3", "joblib==1.6.0", "llvmlite==0.50.0", "narwhals==2.31.0",
#     "numba==0.68.1", "numpy==1.26.4", "particles==0.4", "scikit-learn==1.9.1", "scipy==1.17.1",
#     "threadpoolctl==3.8.0",
# ]
# ///
"""Filter with SMC^2 from `particles`. A problem comes in, and the fits go out, as JSON.

A bootstrap filter is hopeless with counts this informative. So the inner filter is given a compiled
Laplace proposal, much as our own engine has.
"""

# The package draws from NumPy's global generator.
# ruff: noqa: NPY002

import json
import sys
import time
from typing import Any

import numba
import numpy as np
import particles
from particles import smc_samplers
from scipy import stats

CHAINS, CHAIN_LENGTH, INNER = 100, 5, 64
THETA = np.dtype([(name, float) for name in ("alpha", "beta", "log_sigma2", "phi")])


class Prior:
    """The conjugate prior, cut to |alpha| < 1, with phi uniform."""

    def __init__(self, problem: dict[str, Any]) -> None:
        self.given, (low, high) = problem["prior"], problem["range"]
        self.sigma2 = stats.invgamma(self.given["c0"] / 2, scale=self.given["r0"] / 2)
        self.phi = stats.uniform(low, high - low)

    def normals(self, sigma2: np.ndarray) -> list[Any]:
        """The laws of alpha and beta."""
        pairs = ((self.given[a], self.given[b]) for a, b in (("a0", "s0"), ("b0", "q0")))
        return [stats.norm(total / size, np.sqrt(sigma2 / size)) for total, size in pairs]

    def rvs(self, size: int) -> np.ndarray:
        sigma2 = self.sigma2.rvs(20 * size)
        alpha, beta = (law.rvs() for law in self.normals(sigma2))
        rows = np.column_stack([alpha, beta, np.log(sigma2), self.phi.rvs(len(alpha))])
        return rows[abs(alpha) < 1][:size].view(THETA).ravel()

    def logpdf(self, theta: np.ndarray) -> np.ndarray:
        sigma2 = np.exp(theta["log_sigma2"])
        alpha, beta = self.normals(sigma2)
        total = self.sigma2.logpdf(sigma2) + theta["log_sigma2"] + self.phi.logpdf(theta["phi"])
        total += alpha.logpdf(theta["alpha"]) + beta.logpdf(theta["beta"])
        return np.where(abs(theta["alpha"]) < 1, total, -np.inf)


@numba.njit(fastmath=True)
def propose(
    means: np.ndarray, precision: np.ndarray, y: np.ndarray, exposure: np.ndarray, z: np.ndarray
) -> np.ndarray:
    """For each particle's prior mean, a row: the new field, then its log weight less log |Q| / 2.

    The likelihood is expanded once, at the mode that the particles' average would have.
    """
    centre, mode = means.sum(axis=0) / len(means), np.log((y + 0.5) / exposure)
    for _ in range(3):
        rate = exposure * np.exp(mode)
        step = np.linalg.solve(precision + np.diag(rate), y - rate - precision @ (mode - centre))
        mode += np.minimum(step, 1.0)
    rate = exposure * np.exp(mode)
    root = np.linalg.inv(np.linalg.cholesky(precision + np.diag(rate)))
    x = mode + (((means - mode) @ precision + y - rate) @ root.T + z) @ root
    squares = z**2 - (x - means) @ precision * (x - means)
    log_weights = (y * x - exposure * np.exp(x) + squares / 2).sum(axis=1)
    return np.column_stack((x, log_weights + np.log(np.diag(root)).sum()))


class Guided(particles.FeynmanKac):
    """The inner filter at one theta. A particle carries its log weight in a last column."""

    def __init__(self, ssm: dict[str, float], data: "Data") -> None:
        super().__init__(len(data))
        self.alpha, self.beta, self.data = ssm["alpha"], ssm["beta"], data
        # The package builds a filter even for a proposal that the prior will refuse.
        correlation = np.exp(-data.distances / max(ssm["phi"], 1e-3))
        self.precision = np.linalg.inv(np.exp(ssm["log_sigma2"]) * correlation)
        self.constant = np.linalg.slogdet(self.precision)[1] / 2

    def __deepcopy__(self, memo: object) -> "Guided":
        return self  # It never changes, and the package copies filters often.

    def M0(self, N: int) -> np.ndarray:
        return self.M(0, np.full((N, len(self.precision) + 1), self.beta))

    def M(self, t: int, xp: np.ndarray) -> np.ndarray:
        means = self.beta + self.alpha * (xp[:, :-1] - self.beta)
        z = self.data.rng.standard_normal(means.shape)
        return propose(means, self.precision, self.data.y[t], self.data.exposure[t], z)

    def logG(self, t: int, xp: np.ndarray, x: np.ndarray) -> np.ndarray:
        return x[:, -1] + self.constant


class Data:
    """What all the inner filters share."""

    def __init__(self, problem: dict[str, Any]) -> None:
        self.y, self.exposure = np.array(problem["y"]), np.array(problem["exposure"])
        self.distances, self.rng = np.array(problem["distances"]), np.random.default_rng(0)

    def __len__(self) -> int:
        return len(self.y)


def sampler(problem: dict[str, Any], chains: int) -> particles.SMC:
    """Waste-free SMC^2, whose moves are independent draws from a normal fitted to the particles."""
    metropolis = smc_samplers.ArrayIndependentMetropolis(scale=1.2)
    move = smc_samplers.MCMCSequenceWF(metropolis, len_chain=CHAIN_LENGTH)
    model = smc_samplers.SMC2(
        ssm_cls=dict,
        fk_cls=Guided,
        prior=Prior(problem),
        data=Data(problem),
        init_Nx=INNER,
        len_chain=CHAIN_LENGTH,
        move=move,
    )
    return particles.SMC(fk=model, N=chains, collect="off")


def summary(smc: particles.SMC) -> dict[str, Any]:
    theta = smc.X.theta
    values = np.column_stack(
        [theta["alpha"], theta["beta"], np.exp(theta["log_sigma2"]), theta["phi"]]
    )
    mean, square = (
        smc.W @ np.hstack([values**power, [pf.W @ pf.X[:, :-1] ** power for pf in smc.X.pfs]])
        for power in (1, 2)
    )
    rates = smc.X.shared.get("acc_rates", [np.nan])
    return {
        "mean": mean.tolist(),
        "sd": np.sqrt(square - mean**2).tolist(),
        "note": f"{len(rates)} moves, the last accepted at {np.mean(rates[-1]):.0%}",
    }


def main() -> None:
    problem, fits = json.load(sys.stdin), []
    np.random.seed(0)
    rehearsal = sampler(problem, CHAINS)
    for _ in range(3):  # Compiles our kernel and the package's.
        next(rehearsal)
    smc, seconds = sampler(problem, CHAINS), 0.0
    for t in range(1, max(problem["times"]) + 1):
        began = time.process_time()
        next(smc)
        seconds += time.process_time() - began
        if t in problem["times"]:
            fits.append({"seconds": seconds, **summary(smc)})
    json.dump(fits, sys.stdout)


if __name__ == "__main__":
    main()
