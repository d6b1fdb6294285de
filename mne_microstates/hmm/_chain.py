"""Recursions along a Markov chain that starts afresh in each span.

``log_emission`` has shape (n_samples, n_states), and ``bounds`` holds the first sample
of each span and then n_samples. ``initial`` and ``transition`` (row = from) must be
positive, and need not sum to 1: in variational inference they sum to less.
"""

import numpy as np

from .._compile import kernel, vector_kernel

# A state this far below a sample's best one is raised to it. That changes nothing
# that double precision shows, and keeps slow subnormal numbers out.
_LOWEST = -80.0


def forward_backward(
    log_emission: np.ndarray,
    initial: np.ndarray,
    transition: np.ndarray,
    bounds: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return each sample's posterior, the expected transitions and the log evidence."""
    emission, offset = _below_best(log_emission)
    np.exp(emission, out=emission)
    posterior, scales = _forward(emission, initial, transition, bounds)
    pairs = _backward(posterior, emission, scales, transition, bounds)
    return posterior, pairs * transition, offset + float(np.log(scales).sum())


@vector_kernel
def _below_best(log_emission: np.ndarray) -> tuple[np.ndarray, float]:
    relative, offset = np.empty_like(log_emission), 0.0
    for t in range(len(relative)):
        row = log_emission[t]
        best = row[0]
        for value in row:
            best = max(best, value)
        for k in range(len(row)):
            relative[t, k] = max(row[k] - best, _LOWEST)
        offset += best
    return relative, offset


@kernel
def _forward(
    emission: np.ndarray,
    initial: np.ndarray,
    transition: np.ndarray,
    bounds: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    n_samples, n_states = emission.shape
    alpha, scales = np.empty((n_samples, n_states)), np.empty(n_samples)
    now = np.empty(n_states)
    for span in range(len(bounds) - 1):
        now[:] = initial
        for t in range(bounds[span], bounds[span + 1]):
            total = 0.0
            for k in range(n_states):
                alpha[t, k] = now[k] * emission[t, k]
                total += alpha[t, k]
            scales[t] = total
            for k in range(n_states):
                alpha[t, k] /= total
            for k in range(n_states):
                arriving = 0.0
                for j in range(n_states):
                    arriving += alpha[t, j] * transition[j, k]
                now[k] = arriving
    return alpha, scales


@kernel
def _backward(
    alpha: np.ndarray,
    emission: np.ndarray,
    scales: np.ndarray,
    transition: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    """Turn ``alpha`` into the posterior; return the pair sums, less ``transition``."""
    n_states = alpha.shape[1]
    pairs = np.zeros((n_states, n_states))
    beta, ahead = np.empty(n_states), np.empty(n_states)
    for span in range(len(bounds) - 1):
        beta[:] = 1.0
        for t in range(bounds[span + 1] - 2, bounds[span] - 1, -1):
            for k in range(n_states):
                ahead[k] = beta[k] * emission[t + 1, k] / scales[t + 1]
            for j in range(n_states):
                weight, total = alpha[t, j], 0.0
                for k in range(n_states):
                    total += transition[j, k] * ahead[k]
                    pairs[j, k] += weight * ahead[k]
                beta[j] = total
                alpha[t, j] = weight * total
    return pairs


@kernel
def viterbi(
    log_emission: np.ndarray,
    initial: np.ndarray,
    transition: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    """Return the most probable sequence of states."""
    n_samples, n_states = log_emission.shape
    log_transition = np.log(transition)
    path = np.empty(n_samples, np.int64)
    came_from = np.empty((n_samples, n_states), np.int32)
    following = np.empty(n_states)
    for span in range(len(bounds) - 1):
        start, stop = bounds[span], bounds[span + 1]
        best = np.log(initial) + log_emission[start]
        for t in range(start + 1, stop):
            for k in range(n_states):
                top, source = -np.inf, 0
                for j in range(n_states):
                    value = best[j] + log_transition[j, k]
                    if value > top:
                        top, source = value, j
                following[k], came_from[t, k] = top + log_emission[t, k], source
            for k in range(n_states):
                best[k] = following[k]
        path[stop - 1] = best.argmax()
        for t in range(stop - 1, start, -1):
            path[t - 1] = came_from[t, path[t]]
    return path
