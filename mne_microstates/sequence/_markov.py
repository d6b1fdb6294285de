"""Likelihood-ratio tests of a chain's order, stationarity and symmetry."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, stats
from scipy.special import xlogy

from .._checks import RngLike, check_int, check_number, check_option, make_rng
from .._permutation import permutation_pvalue
from ._symbols import Symbols, UndefinedError, document

_VALUES = 2**21  # of permuted tables or signs that are held at once


@dataclass(frozen=True, eq=False, repr=False)
class GTest:
    """The result of a likelihood-ratio test of a state sequence.

    Attributes
    ----------
    hypothesis : str
        The null hypothesis.
    statistic : float
        The G statistic, ``2 * sum(observed * log(observed / expected))``.
    df : int
        The textbook degrees of freedom, for the states that occur.
    pvalue : float
        From ``null`` if there is one, otherwise ``asymptotic_pvalue``.
    asymptotic_pvalue : float
        From the chi-square distribution.
    null : ndarray, shape (n_permutations,) | None
        The statistic of each permutation.
    sparse : bool
        Whether over a fifth of the expected counts are below 5. Do not trust
        ``asymptotic_pvalue`` then.
    """

    hypothesis: str
    statistic: float
    df: int
    null: np.ndarray | None
    sparse: bool

    @property
    def asymptotic_pvalue(self) -> float:
        """The p-value from the chi-square distribution."""
        return float(stats.chi2.sf(self.statistic, self.df))

    @property
    def pvalue(self) -> float:
        """The p-value from the permutations, or without any the asymptotic one."""
        if self.null is None:
            return self.asymptotic_pvalue
        return float(permutation_pvalue(self.statistic, self.null))

    def __repr__(self) -> str:
        source = "chi-square" + "; sparse counts, so pass n_permutations" * self.sparse
        if self.null is not None:
            source = f"{len(self.null)} permutations"
        return (
            f"<{type(self).__name__} | {self.hypothesis}: G = {self.statistic:.1f}, "
            f"df = {self.df}, p = {self.pvalue:.3g} ({source})>"
        )


@document
def markov_test(
    seg: Any,
    order: int = 1,
    *,
    self_transitions: bool = True,
    n_permutations: int | None = None,
    rng: RngLike = None,
) -> GTest:
    """Test whether the sequence is a Markov chain of a given order.

    The alternative is a chain of the next order (von Wegner et al., 2017). States
    last many samples, so for orders 1 and 2 most counts are small and the chi-square
    p-value is off, often far: pass ``n_permutations`` for one that you report.

    Parameters
    ----------
    %(seg)s
    order : 0 | 1 | 2
        How many symbols before it the next one depends on, under the null.
    %(self_transitions)s
    %(n_permutations)s
    %(rng)s

    Returns
    -------
    result : GTest
        The statistic, its degrees of freedom and the p-value.

    Notes
    -----
    Back-fitting at GFP peaks, and any smoothing, forbid very short segments. That
    alone rejects order 1 for the samples; ``self_transitions=False`` tests the order
    of the segments, whatever their durations.
    """
    check_option("order", check_int("order", order, 0), (0, 1, 2))
    symbols = Symbols.of(seg, self_transitions)
    if not (order or self_transitions):
        raise ValueError(
            "A segment never follows one of its own state, so order 0 cannot hold. "
            "syntax_test allows for that."
        )
    symbols.require(order + 2)
    n_next = symbols.n_present(3 - self_transitions) - (not self_transitions)
    n_contexts = symbols.n_present(2) * n_next ** (order - 1) if order else 1
    k = symbols.n_states
    tables = symbols.counts(order + 2).reshape(k, -1, k).transpose(1, 0, 2)
    df = n_contexts * (n_next - 1) ** 2
    return _independence(f"Markov order {order}", tables, df, n_permutations, rng)


@document
def stationarity_test(
    seg: Any,
    block_duration: float = 10.0,
    *,
    self_transitions: bool = True,
    n_permutations: int | None = 2000,
    rng: RngLike = None,
) -> GTest:
    """Test whether the transition probabilities are the same throughout.

    The null is one first-order chain for all blocks (von Wegner et al., 2017), so
    memory that lasts for seconds rejects it too.

    Parameters
    ----------
    %(seg)s
    block_duration : float
        Seconds of labelled time in each block. What does not fill a block is left out.
    %(self_transitions)s
    %(n_permutations)s
    %(rng)s

    Returns
    -------
    result : GTest
        The statistic, its degrees of freedom and the p-value.
    """
    check_option("self_transitions", self_transitions, (True, False))
    symbols = Symbols.of(seg)
    seconds = check_number("block_duration", block_duration, 2 / symbols.sfreq)
    length, k = round(seconds * symbols.sfreq), symbols.n_states
    n_blocks = symbols.labels.size // length
    if n_blocks < 2:
        raise UndefinedError(
            f"The {symbols.labels.size / symbols.sfreq:g} labelled seconds do not fill "
            f"two blocks of {seconds:g} s. Lower block_duration."
        )
    symbols.require(2)
    n_present = symbols.n_present(3 - self_transitions)
    at = symbols.positions(2)
    at = at[(at < n_blocks * length) & (at % length < length - 1)]
    codes = (symbols.labels[at] * n_blocks + at // length) * k + symbols.labels[at + 1]
    tables = np.bincount(codes, minlength=k * n_blocks * k).reshape(k, n_blocks, k)
    if not self_transitions:
        tables[np.arange(k), :, np.arange(k)] = 0
    df = (n_blocks - 1) * n_present * (n_present - 2 + self_transitions)
    return _independence("Stationarity", tables, df, n_permutations, rng)


@document
def symmetry_test(
    seg: Any, *, n_permutations: int | None = 2000, rng: RngLike = None
) -> GTest:
    """Test whether each transition is as frequent as its reverse.

    A state is entered as often as it is left, which the textbook degrees of freedom
    (von Wegner et al., 2017) overlook: the chi-square p-value is far too large. The
    permutations instead play loops of the sequence backwards at random, which is
    exact for a reversible Markov chain.

    Parameters
    ----------
    %(seg)s
    %(n_permutations)s
    %(rng)s

    Returns
    -------
    result : GTest
        The statistic, its degrees of freedom and the p-value.
    """
    symbols = Symbols.of(seg, False)
    symbols.require(2)
    n_present, counts = symbols.n_present(2), symbols.counts(2)
    upper = np.triu_indices(symbols.n_states, 1)
    half = (counts + counts.T)[upper] / 2

    def statistic(net: np.ndarray) -> np.ndarray:
        tables = np.stack([half + net / 2, half - net / 2], axis=-2)
        return g_statistic(tables, np.array([half, half]))

    null = None
    if n_permutations is not None:
        flows, generator = _loop_flows(symbols), make_rng(rng)
        signs = (
            generator.integers(2, size=(flows.shape[1], size), dtype=np.int8) * 2 - 1
            for size in _batches(n_permutations, flows.shape[1])
        )
        null = np.concatenate([statistic((flows @ batch).T) for batch in signs])
    observed = float(statistic((counts - counts.T)[upper]))
    df = n_present * (n_present - 1) // 2
    return GTest("Symmetry", observed, df, null, is_sparse(half))


def g_statistic(tables: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return G of each table (..., n_rows, n_columns)."""
    ratios = tables / np.where(expected > 0, expected, 1)
    # Rounding keeps tables that fit perfectly tied at zero.
    return np.maximum(2 * xlogy(tables, ratios).sum(axis=(-2, -1)), 0).round(12)


def is_sparse(expected: np.ndarray) -> bool:
    """Apply Cochran's rule to the cells that can be filled."""
    return bool(np.sum((expected > 0) & (expected < 5)) > np.sum(expected > 0) / 5)


def _independence(
    hypothesis: str,
    tables: np.ndarray,
    df: int,
    n_permutations: int | None,
    rng: RngLike,
) -> GTest:
    """Test that rows and columns are independent in each of the tables.

    Permuting the next symbol within a table's context keeps its margins, so a
    permutation is a random table, whatever the length of the sequence.
    """
    generator, statistic, cells, null = make_rng(rng), 0.0, [np.empty(0)], None
    if n_permutations is not None:
        null = np.zeros(check_int("n_permutations", n_permutations))
    for table in tables:
        table = table[table.any(axis=1)][:, table.any(axis=0)]
        if min(table.shape) < 2:
            continue
        random = stats.random_table(table.sum(axis=1), table.sum(axis=0))
        expected = random.mean()
        statistic += float(g_statistic(table, expected))
        cells.append(expected.ravel())
        if null is not None:
            draws = (
                random.rvs(size, random_state=generator)
                for size in _batches(len(null), table.size)
            )
            null += np.concatenate([g_statistic(draw, expected) for draw in draws])
    return GTest(hypothesis, statistic, df, null, is_sparse(np.concatenate(cells)))


def _batches(n_permutations: int, n_values: int) -> list[int]:
    total, step = check_int("n_permutations", n_permutations), _VALUES // n_values + 1
    return [min(step, total - done) for done in range(0, total, step)]


def _loop_flows(symbols: Symbols) -> sparse.csr_array:
    """Return the net flow between each pair of states (rows) in each loop (columns).

    A loop leads from the commonest state back to it. What a stretch has before its
    first loop and after its last is reversed together, and so counts as one more.
    """
    labels, k, n_stretches = symbols.labels, symbols.n_states, len(symbols.lengths)
    visits = np.cumsum(labels == symbols.counts().argmax())
    before = np.append(0, visits)[symbols.starts]
    last = visits[symbols.starts + symbols.lengths - 1]
    at = symbols.positions(2)
    stretch = symbols.starts.searchsorted(at, side="right") - 1
    inside = (visits[at] > before[stretch]) & (visits[at] < last[stretch])
    loop = np.where(inside, n_stretches + visits[at], stretch)
    pairs = np.zeros((k, k), np.intp)
    pairs[np.triu_indices(k, 1)] = np.arange(k * (k - 1) // 2)
    source, target = labels[at], labels[at + 1]
    entries = np.sign(target - source), ((pairs + pairs.T)[source, target], loop)
    flows = sparse.csr_array(entries, shape=(k * (k - 1) // 2, loop.max() + 1))
    flows.eliminate_zeros()
    return flows
