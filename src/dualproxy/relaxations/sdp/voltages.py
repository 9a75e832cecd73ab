"""Voltages that a solver's `W` stands for."""

import numpy as np

from dualproxy.grid.admittances import Complexes
from dualproxy.grid.arrays import Floats
from dualproxy.relaxations.sdp.pattern import Pattern

_SAMPLES = 64


def voltage_samples(pattern: Pattern, products: Floats) -> Complexes:
    """`G` with `G G^H` close to the completion of `W` that has the largest determinant.

    Each bus's voltage is its regression on the buses that are eliminated later, plus noise. The
    first column has no noise. `W` must come from a solve with whole cliques.
    """
    real, imaginary = np.split(products[pattern.buses :], 2)
    phases = np.random.default_rng(0).random((pattern.buses, _SAMPLES))
    samples = np.zeros((pattern.buses, 1 + _SAMPLES), dtype=complex)
    for bus in pattern.order[::-1]:
        if not pattern.below[bus]:
            samples[bus, 0] = np.sqrt(abs(products[bus]))
            continue
        clique = np.array([bus, *pattern.below[bus]])
        upper = np.triu_indices(len(clique), 1)
        entry, sign = pattern.find(clique[upper[0]], clique[upper[1]])
        block = np.diag(products[clique] / 2 + 0j)
        block[upper] = real[entry] + 1j * sign * imaginary[entry]
        block += block.conj().T
        weights = block[0, 1:] @ np.linalg.pinv(block[1:, 1:], 1e-10, hermitian=True)
        variance = max((block[0, 0] - weights @ block[1:, 0]).real, 0)
        samples[bus] = weights @ samples[clique[1:]]
        samples[bus, 1:] += np.sqrt(variance / _SAMPLES) * np.exp(2j * np.pi * phases[bus])
    return samples
