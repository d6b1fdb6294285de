"""The test that states have distinct networks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from mne.utils import verbose
from sklearn.metrics import confusion_matrix
from sklearn.model_selection import GroupKFold

from .._checks import RngLike, check_int, check_option, make_rng
from .._docs import fill_doc
from .._messages import html_summary, list_names, progress, warn
from .._permutation import permutation_pvalue, rearrange
from ._discriminant import choose_shrinkage, predict, predict_many
from ._result import StateConnectivity

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetworkTest:
    """The result of :func:`network_test`.

    Attributes
    ----------
    statistic : float
        The balanced accuracy: the mean over states of the share of their held-out
        windows that were classified rightly.
    pvalue : float
        Its p-value.
    chance : float
        The balanced accuracy of guessing.
    confusion : pandas.DataFrame
        The number of windows of each true state (rows) that were given each state.
    null : ndarray, shape (n_permutations,)
        The balanced accuracy of each permutation.
    """

    statistic: float
    pvalue: float
    chance: float
    confusion: pd.DataFrame
    null: np.ndarray

    @fill_doc
    def plot(self, *, axes: Any = None, show: bool = True) -> "Figure":
        """Plot the confusion matrix, and the accuracy among those of the permutations.

        Parameters
        ----------
        axes : array-like of matplotlib.axes.Axes | None
            Two axes. ``None`` makes a new figure.
        %(show)s

        Returns
        -------
        %(figure)s
        """
        from ..viz._connectivity import plot_network_test

        return plot_network_test(self, axes, show)

    def _summary(self) -> dict[str, str]:
        return {
            "Result": f"accuracy {self.statistic:.3f} (chance {self.chance:.3f})",
            "Test": f"p = {self.pvalue:.3g}",
        }

    def __repr__(self) -> str:
        return f"<NetworkTest | {', '.join(self._summary().values())}>"

    def _repr_html_(self) -> str:
        table = self.confusion.to_html(border=0)
        return html_summary("NetworkTest", self._summary()) + table


@verbose
@fill_doc
def network_test(
    networks: StateConnectivity,
    *,
    groups: Sequence[Any] | None = None,
    normalize: bool = True,
    n_folds: int = 5,
    n_permutations: int = 1000,
    rng: RngLike = None,
    verbose: Any = None,
) -> NetworkTest:
    """Test whether a window's network tells its state.

    Linear discriminant analysis predicts the state from the node strengths. Several
    recordings are held out whole, and a permutation shuffles the states within each.
    A single recording is held out in consecutive parts, and shuffled within those.

    Parameters
    ----------
    networks : StateConnectivity
        The result of :func:`state_connectivity`.
    groups : list | None
        The subject of each recording, if some have several: they are held out
        together.
    normalize : bool
        Whether to standardise each window's strengths over the nodes, so that only
        their pattern counts. Their level depends on how widely a window's samples are
        spread in time, so with ``False``, states that differ only in duration or
        coverage are told apart.
    n_folds : int
        Number of folds; fewer if there are fewer recordings.
    n_permutations : int
        Number of permutations. If there are no more arrangements, all are used.
    %(rng)s
    %(verbose)s

    Returns
    -------
    result : NetworkTest
        The accuracy, its p-value and the confusion matrix. States with too few
        windows to train on are left out, with a warning.
    """
    if not isinstance(networks, StateConnectivity):
        raise TypeError(
            f"Pass the result of state_connectivity, not {type(networks).__name__}."
        )
    check_option("normalize", normalize, (True, False))
    check_int("n_permutations", n_permutations)
    windows = networks.strengths.index.to_frame(index=False)
    windows["fold"] = _folds(windows, groups, check_int("n_folds", n_folds, 2))
    names = _trainable(windows, networks.state_names)
    kept = windows["state"].isin(names).to_numpy()
    windows, features = windows[kept], _features(networks, normalize)[kept]
    labels, folds = pd.Index(names).get_indexer(windows["state"]), windows["fold"]
    blocks = windows.groupby(["recording", "fold"]).ngroup().to_numpy()
    arranged = rearrange(labels.astype(np.int16), blocks, n_permutations, make_rng(rng))
    if len(arranged) == 1:
        raise ValueError(
            "No recording has windows of two states, so states cannot be told from "
            "recordings. Shorten the window."
        )
    predicted = np.empty_like(arranged)
    for fold in progress(folds.unique(), "Classifying"):
        held = (folds == fold).to_numpy()
        train, test = features[~held], features[held]
        shrinkage = choose_shrinkage(train)
        predicted[0, held] = predict(train, labels[~held], test, shrinkage)
        predicted[1:, held] = predict_many(train, arranged[1:, ~held], test, shrinkage)
    weights = 1 / (np.bincount(labels) * len(names))
    accuracy = np.sum((predicted == arranged) * weights[arranged], axis=1)
    return NetworkTest(
        statistic=float(accuracy[0]),
        pvalue=float(permutation_pvalue(accuracy[0], accuracy[1:])),
        chance=1 / len(names),
        confusion=pd.DataFrame(
            confusion_matrix(labels, predicted[0]),
            pd.Index(names, name="true"),
            pd.Index(names, name="predicted"),
        ),
        null=accuracy[1:],
    )


def _folds(windows: pd.DataFrame, groups: Any, n_folds: int) -> np.ndarray:
    """Return the fold in which each window is held out."""
    owners = windows["recording"].to_numpy()
    if groups is not None:
        codes = pd.factorize(pd.Series(list(groups)))[0]
        if len(codes) <= owners.max() or codes.min() < 0:
            raise ValueError("groups must name the subject of every recording.")
        owners = codes[owners]
    n_owners = len(np.unique(owners))
    if n_owners == 1:
        by_state = windows.groupby("state")["state"]
        return (by_state.cumcount() * n_folds // by_state.transform("size")).to_numpy()
    folds = np.empty(len(windows), int)
    splits = GroupKFold(min(n_folds, n_owners)).split(owners, groups=owners)
    for fold, (_, held) in enumerate(splits):
        folds[held] = fold
    return folds


def _trainable(windows: pd.DataFrame, state_names: list[str]) -> list[str]:
    """Return the states that keep two windows whichever fold is held out."""
    counts = pd.crosstab(windows["state"], windows["fold"])
    fewest = counts.sum(axis=1) - counts.max(axis=1)
    names = [name for name in state_names if fewest.get(name, 0) >= 2]
    if len(names) < 2:
        raise ValueError(
            "Fewer than two states have enough windows to train on and to test. "
            "Use a shorter window or more data."
        )
    if lost := [name for name in state_names if name not in names]:
        warn(f"The states {list_names(lost)} have too few windows and are left out.")
    return names


def _features(networks: StateConnectivity, normalize: bool) -> np.ndarray:
    features = networks.strengths.to_numpy(float)
    if normalize:
        if features.shape[1] < 3:
            raise ValueError("Two nodes have no pattern. Pass normalize=False.")
        features = features - features.mean(axis=1, keepdims=True)
        spread = features.std(axis=1, keepdims=True)
        features = features / np.where(spread > 1e-12, spread, np.inf)
    if not np.isfinite(features).all() or features.std(axis=0).max() < 1e-12:
        raise ValueError(
            "The node strengths are NaN, or the same in all windows. Look for flat or "
            "copied channels."
        )
    return features
