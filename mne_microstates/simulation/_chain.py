"""Drawing from a Markov chain, a segment at a time."""

import numpy as np

from .._compile import kernel


@kernel
def draw_chain(
    matrix: np.ndarray,
    first: np.ndarray,
    lengths: np.ndarray,
    shortest: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return chains of ``lengths`` samples, end to end, that start in ``first``.

    ``matrix`` holds the probabilities from one sample to the next; they apply once
    a segment is ``shortest`` samples long. A row without a way out is never left.
    """
    labels, k, now = np.empty(lengths.sum(), np.int64), len(matrix), 0
    for chain in range(len(lengths)):
        state, stop = first[chain], now + lengths[chain]
        while now < stop:
            leave, end = 0.0, stop
            for target in range(k):
                leave += matrix[state, target] * (target != state)
            if leave > 0:
                wait = np.log1p(-rng.random()) / np.log1p(-min(leave, 1.0))
                end = now + int(min(shortest + wait, stop - now))
            for t in range(now, end):
                labels[t] = state
            now, source, rest = end, state, rng.random() * leave
            for target in range(k):
                if target != source and matrix[source, target] > 0 and rest >= 0:
                    state = target
                    rest -= matrix[source, target]
    return labels
