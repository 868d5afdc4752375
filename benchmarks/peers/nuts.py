# /// script
# requires-python = ">=3.11"
# dependencies = [
#     "jax==0.10.2", "jaxlib==0.10.2", "ml-dtypes==0.7.0", "multipledispatch==1.0.0",
#     "numpy==2.4.6", "numpyro==0.22.0", "opt-einsum==3.4.0", "scipy==1.17.1", "tqdm==4.70.2",
# ]
# ///
"""Refit the model with NumPyro's NUTS. A problem comes in, and the fits go out, as JSON."""

import json
import sys
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import NUTS, init_to_value

WARM_UP, DRAWS = 1000, 1000
PARAMETERS = ("alpha", "beta", "sigma2", "phi")


def model(problem: dict[str, Any], y: jax.Array, exposure: jax.Array) -> None:
    """The field itself is sampled, not its innovations: with counts this large that mixes best."""
    prior = problem["prior"]
    sigma2 = numpyro.sample("sigma2", dist.InverseGamma(prior["c0"] / 2, prior["r0"] / 2))
    phi = numpyro.sample("phi", dist.Uniform(*problem["range"]))
    beta = numpyro.sample("beta", normal(prior["b0"], prior["q0"], sigma2))
    # It is the joint prior that is cut to |alpha| < 1, so the normal keeps its own constant.
    alpha = numpyro.sample("alpha", dist.Uniform(-1, 1))
    numpyro.factor("alpha_prior", normal(prior["a0"], prior["s0"], sigma2).log_prob(alpha))

    x = numpyro.sample("x", dist.ImproperUniform(dist.constraints.real, (), y.shape))
    anomaly = x - beta
    innovations = anomaly.at[1:].add(-alpha * anomaly[:-1])
    covariance = sigma2 * jnp.exp(-jnp.array(problem["distances"]) / phi)
    numpyro.factor("field", dist.MultivariateNormal(0.0, covariance).log_prob(innovations).sum())
    numpyro.factor("counts", (y * x - exposure * jnp.exp(x)).sum())


def normal(total: float, precision: float, sigma2: jax.Array) -> dist.Normal:
    return dist.Normal(total / precision, jnp.sqrt(sigma2 / precision))


def refit(problem: dict[str, Any], periods: int) -> dict[str, Any]:
    """One chain on the first so many periods, from the crude estimate of the field."""
    y, exposure = (jnp.array(problem[name][:periods]) for name in ("y", "exposure"))
    crude = jnp.log((y + 0.5) / exposure)
    start = {"x": crude, "alpha": 0.0, "beta": crude.mean(), "sigma2": crude.var()}
    start["phi"] = np.mean(problem["range"])
    kernel, arguments = (
        NUTS(model, init_strategy=init_to_value(values=start)),
        (problem, y, exposure),
    )
    first = kernel.init(jax.random.key(periods), WARM_UP, model_args=arguments)

    def advance(state: Any, _: None) -> tuple[Any, Any]:
        state = kernel.sample(state, arguments, {})
        return state, (state.z, state.diverging)

    # The whole chain is compiled beforehand, so that the clock sees sampling alone.
    chain = jax.jit(lambda state: jax.lax.scan(advance, state, length=WARM_UP + DRAWS)[1])
    compiled = chain.lower(first).compile()
    began = time.process_time()
    free, diverged = jax.block_until_ready(compiled(first))
    seconds = time.process_time() - began

    found = jax.vmap(kernel.postprocess_fn(arguments, {}))(free)
    draws = np.column_stack([*(found[name] for name in PARAMETERS), found["x"][:, -1]])[WARM_UP:]
    draws = draws.astype(float)
    least = effective_sample_size(draws[None]).min()
    return {
        "seconds": seconds,
        "mean": draws.mean(axis=0).tolist(),
        "sd": draws.std(axis=0).tolist(),
        "note": f"least ESS {least:.0f} of {DRAWS}, {diverged[WARM_UP:].sum()} divergences",
    }


if __name__ == "__main__":
    given = json.load(sys.stdin)
    json.dump([refit(given, periods) for periods in given["times"]], sys.stdout)
