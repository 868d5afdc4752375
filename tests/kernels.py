"""Compile each engine's kernels, once, so that the tests' workers need not each do it."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from filtercore import Filter, Model, Moment, Outputs, Particle, Places

CASES = [(Particle(), "none", 5), (Moment(approximation="local"), "robust", 120)]


def compile_for(options, noise, sites):
    rng = np.random.default_rng(0)
    model = Model(sites=Places(rng.random((sites, 2))), noise=noise)
    outputs = Outputs(targets=Places(rng.random((4, 2))))
    Filter(model, options, outputs).run(rng.poisson(5, (3, sites)))


if __name__ == "__main__":
    with ProcessPoolExecutor(len(CASES)) as pool:
        list(pool.map(compile_for, *zip(*CASES, strict=True)))
