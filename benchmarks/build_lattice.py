"""Rebuild ``jaxpareto/numerics/lattice.txt``, the generating vector of the lattice rule.

Components are chosen one at a time. Each minimises the sum of the log squared worst-case errors
of the rules of 2**5 to 2**20 points, in the Korobov space of smoothness 2 with product weights
0.1 / j. The odd residues modulo 2**m are the numbers +-5**a, so the errors of all candidates are
one circular correlation for each m.
"""

from pathlib import Path

import numpy as np

DIMENSIONS, COARSEST, FINEST = 1024, 5, 20


def bernoulli(x: np.ndarray) -> np.ndarray:
    return 2 * np.pi**2 * (x * x - x + 1 / 6)


def generating_vector() -> list[int]:
    powers = np.array([pow(5, a, 2**FINEST) for a in range(2 ** (FINEST - 2))])
    kernel = {m: bernoulli(powers[: 2 ** (m - 2)] % 2**m / 2**m) for m in range(2, FINEST + 1)}
    spectrum = {m: np.fft.rfft(values) for m, values in kernel.items()}
    product = {m: np.ones_like(values) for m, values in kernel.items()}
    ends = np.ones(2)  # the points 0 and 1/2, which every candidate shares
    vector = []
    for j in range(1, DIMENSIONS + 1):
        weight = 0.1 / j
        ends *= 1 + weight * bernoulli(np.array([0.0, 0.5]))
        total, score = np.array([ends.sum()]), np.zeros(1)
        for m, values in product.items():
            cross = np.fft.irfft(np.fft.rfft(values).conj() * spectrum[m], len(values))
            total = np.resize(total, len(values)) + 2 * (values.sum() + weight * cross)
            score = np.resize(score, len(values))
            if m >= COARSEST:
                score += np.log(np.maximum(total / 2**m - 1, 1e-15))
        best = 0 if j == 1 else int(score.argmin())
        vector.append(int(powers[best]))
        for m in product:
            product[m] *= 1 + weight * np.roll(kernel[m], -best)
    return vector


if __name__ == "__main__":
    target = Path(__file__).parents[1] / "jaxpareto" / "numerics" / "lattice.txt"
    header = "Generating vector of the lattice rule, written by benchmarks/build_lattice.py"
    np.savetxt(target, np.reshape(generating_vector(), (-1, 8)), fmt="%d", header=header)
