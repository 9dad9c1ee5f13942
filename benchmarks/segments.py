"""The cost of one segment's Gaussian process fit, batched and exact."""

import time

import numpy as np

from specutils_ip.core.runner import single_threaded_blas
from specutils_ip.gp.problem import Samples
from specutils_ip.gp.regression import regress
from specutils_ip.simulate import Instrument

LINES, PIXELS = 320, 13  # in a HARPS order, and in each of its lines
PEAK_ELECTRONS = 1.5e5


def segment_times(segments: int = 5) -> tuple[float, float]:
    """Return the CPU seconds for one segment with the batched engine, and with the compiled, exact one.

    Both do the same work from a cold start: the two processes, the profile again, and its centre.
    A batch is one order, which ``method="stack"`` cuts into 5 ``segments`` by default and 16 as published.
    """
    stacks = _stacks(segments)
    with single_threaded_blas():
        _time(stacks[np.array([0])], "exact")  # compiles it
        # In turns, so that both see the same load on the machine.
        times = [
            (np.median([_time(stacks, "reduced") for _ in range(5)]) / segments, _time(stacks[row], "exact"))
            for row in np.arange(0, segments, 2)[:, None]
        ]
    batched, exact = np.mean(times, axis=0)
    return float(batched), float(exact)


def _stacks(segments):
    random, sets = np.random.default_rng(0), []
    for pixel in 4096 * (np.arange(segments) + 0.5) / segments:
        offset = (np.arange(PIXELS) - PIXELS / 2 + random.uniform(size=(LINES // segments, 1))).ravel()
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
    for name, count in (("default", 5), ("published", 16)):
        batched, exact = segment_times(count)
        print(f"{name}: batched {1e3 * batched:.1f} ms, exact {exact:.2f} s, ratio {exact / batched:.0f}")
