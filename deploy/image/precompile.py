"""Fill the image's cache of kernels, by taking a few steps with each engine and each option."""

import os
from itertools import product

import numpy as np
from launch import KERNELS, choose_target

_FAMILIES = {"poisson": None, "binomial": None, "gaussian": 1.0, "gamma": 0.1}


def main() -> None:
    choose_target()
    os.environ["NUMBA_CACHE_DIR"] = str(KERNELS)
    from filtercore import Filter, Model, Moment, Outputs, Particle, Places

    rng = np.random.default_rng(0)
    sites, targets = Places(rng.random((5, 2))), Places(rng.random((4, 2)))
    outputs = Outputs(thresholds=0.5, horizons=(1, 2), targets=targets, target_threshold=0.5)
    y = rng.integers(1, 10, (4, len(sites))).astype(float)
    y[1, 0] = y[2] = np.nan

    engines: list[tuple[Particle | Moment, str]] = [(Moment(), "none"), (Moment(), "robust")]
    for variant, proposal in product(("corrected", "paper"), ("gaussian", "mean", "skew")):
        engines.append((Particle(variant=variant, proposal=proposal), "none"))
    for (engine, noise), (family, dispersion) in product(engines, _FAMILIES.items()):
        model = Model(sites=sites, family=family, dispersion=dispersion, noise=noise)
        Filter(model, engine, outputs).run(y, exposure=10)


if __name__ == "__main__":
    main()
