"""The cost of one segment's Gaussian process fit, batched and exact."""

import time

import numpy as np

from specutils_ip.gp.problem import Samples
from specutils_ip.gp.regression import regress
from specutils_ip.runner import single_threaded_blas
from specutils_ip.simulate import Instrument

SEGMENTS, LINES, PIXELS = 16, 19, 14  # of a HARPS order, as published
PEAK_ELECTRONS = 1.5e5


def segment_times() -> tuple[float, float]:
    """Return the CPU seconds for one segment with the batched engine, and with the compiled, exact one.

    Both do the same work from a cold start: the two processes, the profile again, and its centre.
    """
    stacks = _stacks()
    some = np.arange(0, SEGMENTS, 4)
    with single_threaded_blas():
        batched = np.median([_time(stacks, "reduced") for _ in range(9)]) / SEGMENTS
        _time(stacks[some[:1]], "exact")  # compiles it
        exact = _time(stacks[some], "exact") / some.size
    return float(batched), exact


def _stacks():
    random, sets = np.random.default_rng(0), []
    for pixel in 256 * np.arange(SEGMENTS) + 128:
        offset = (np.arange(PIXELS) - PIXELS / 2 + random.uniform(size=(LINES, 1))).ravel()
        true = Instrument().profile(105, pixel, offset)
        variance = (true + 0.06 * true.max()) * true.max() / PEAK_ELECTRONS
        sets.append((offset, random.normal(true, np.sqrt(variance)), variance))
    return Samples.padded(sets)


def _time(stacks, engine):
    start = time.process_time()
    centre = regress(stacks, engine=engine).centre
    elapsed = time.process_time() - start
    if not np.all(np.abs(centre) < 0.1):
        raise RuntimeError(f"The {engine} engine missed the centres: {centre}")
    return elapsed


if __name__ == "__main__":
    batched, exact = segment_times()
    print(f"batched {1e3 * batched:.2f} ms, exact {1e3 * exact:.0f} ms: {exact / batched:.0f} times faster")
