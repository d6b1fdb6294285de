"""Docstring entries that the two models share."""

import inspect
import textwrap
from typing import TypeVar

from .._docs import fill_doc

_T = TypeVar("_T")

_ENTRIES = {
    "    %(inference)s": """\
standardize : 'auto' | 'channels' | 'components'
    Each recording's channels always get a mean of 0 and a variance of 1.
    ``'components'`` also gives each recording the group's covariance, so that states
    cannot stand for subjects; it shrinks true differences between recordings too, and
    needs long ones. ``'auto'`` does so only if a recording all but lacks a direction
    that others have, as after ICA. ``standardize_`` tells which was used.
covariance : 'full' | 'diag'
    The form of each state's covariance over the components.
stickiness : float
    Prior count of staying in a state, against 1 for each move. It weighs like that
    many observed steps, so only very large values lengthen the visits.
inference : 'auto' | 'batch' | 'stochastic'
    Whether to hold all recordings and update from all at once, or to read a few for
    each update, in memory that does not grow with their number. ``'auto'`` is
    stochastic for several recordings that would take more than about 250 MB.
batch_size : int
    Recordings in each stochastic update.
forget_rate : float
    Stochastic update ``n`` has the weight ``(n + 5) ** -forget_rate``; from 0.5 to 1.
n_init : int
    Number of restarts. Each runs a few iterations, and the best goes on.
max_iter : int
    Most iterations, or passes over the recordings.
tol : float
    Stop when an iteration lowers the free energy by less than this many nats for
    each step and component; ten times as many for a stochastic pass.
%(n_jobs)s
%(rng)s""",
    "    %(hmm_attributes)s": """\
state_names_ : list of str
    ``"1"``, ``"2"``, ... in falling order of explained variance, until renamed.
gev_ : float
    Global explained variance of the maps along the Viterbi path.
sfreq_ : float
    Steps of the Markov chain in a second.
explained_variance_ : float
    Share of the standardised data's variance that the components hold.
free_energy_ : float
    Variational free energy in nats, an upper bound on the negative log evidence of
    the whitened components. Lower is better.
free_energy_history_ : ndarray, shape (n_iter_,)
    Its value after each iteration; an estimate in stochastic inference.
n_iter_ : int
    Iterations of the best restart, or passes over the recordings.""",
}


def fill_hmm_doc(documented: _T) -> _T:
    """Fill in the entries above, and then the package's own."""
    if documented.__doc__:
        text = textwrap.indent(inspect.cleandoc(documented.__doc__), "    ").lstrip()
        for key, entry in _ENTRIES.items():
            text = text.replace(key, textwrap.indent(entry, "    "))
        documented.__doc__ = text + "\n    "
    return fill_doc(documented)
