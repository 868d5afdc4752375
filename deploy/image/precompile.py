"""Fill the image's cache of kernels, by taking a few steps with each engine and each option."""

import os
from itertools import product

import numpy as np
from launch import KERNELS, choose_target


def main() -> None:
    choose_target()
    os.environ["NUMBA_CACHE_DIR"] = str(KERNELS)
    from filtercore import Filter, Model, Moment, Outputs, Particle, Places
    from filtercore.build import ENGINES
    from filtercore.model.families import FAMILIES

    rng = np.random.default_rng(0)
    sites, targets = Places(rng.random((5, 2))), Places(rng.random((4, 2)))
    outputs = Outputs(thresholds=0.5, horizons=(1, 2), targets=targets, target_threshold=0.5)
    y = rng.integers(1, 10, (4, len(sites))).astype(float)
    y[1, 0] = y[2] = np.nan

    engines = [(each.options(), "none") for each in ENGINES.values()]
    engines += [(each.options(), "robust") for each in ENGINES.values() if each.full_model]
    for variant, proposal in product(("corrected", "paper"), ("gaussian", "mean", "skew")):
        engines.append((Particle(variant=variant, proposal=proposal), "none"))
    for (engine, noise), (name, family) in product(engines, FAMILIES.items()):
        if family.censored and isinstance(engine, Particle):
            continue
        dispersion = 0.1 if family.dispersion_is else None
        model = Model(sites=sites, family=name, dispersion=dispersion, noise=noise)
        Filter(model, engine, outputs).run(y, exposure=10)
    large = Model(sites=Places(rng.random((120, 2))), noise="robust")
    Filter(large, Moment(approximation="local"), outputs).run(rng.poisson(5, (2, 120)))


if __name__ == "__main__":
    main()
