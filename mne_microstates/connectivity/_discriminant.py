"""Linear discriminant analysis with shrinkage, for one labelling or for thousands."""

import numpy as np
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

_LEAST_SHRINKAGE = 0.01  # standardised strengths have a singular covariance
_BLOCK_VALUES = 2**21


def choose_shrinkage(train: np.ndarray) -> float:
    """Return Ledoit and Wolf's shrinkage, which needs no labels."""
    return float(np.clip(ledoit_wolf_shrinkage(train), _LEAST_SHRINKAGE, 1))


def predict(
    train: np.ndarray, labels: np.ndarray, test: np.ndarray, shrinkage: float
) -> np.ndarray:
    """Return scikit-learn's prediction, with all classes equally likely."""
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=shrinkage)
    scores = lda.fit(train, labels).decision_function(test)
    if scores.ndim == 1:  # of two classes, the second against the first
        scores = np.column_stack([np.zeros_like(scores), scores])
    return (scores - np.log(lda.priors_)).argmax(axis=1)


def predict_many(
    train: np.ndarray, labellings: np.ndarray, test: np.ndarray, shrinkage: float
) -> np.ndarray:
    """Return `predict` for each row of ``labellings``, which permute one another.

    The covariance within classes is the total one less that of the class means. The
    total is diagonalised once, and Woodbury's identity takes the means off again.
    """
    centre, priors = train.mean(axis=0), np.bincount(labellings[0]) / len(train)
    variances, axes = np.linalg.eigh(np.cov(train.T, bias=True))
    train, test = (train - centre) @ axes, (test - centre) @ axes
    classes, predictions = np.arange(len(priors))[:, np.newaxis], []
    step = max(_BLOCK_VALUES // (len(priors) * max(*train.shape, len(test))), 1)
    for first in range(0, len(labellings), step):
        members = labellings[first : first + step, np.newaxis] == classes
        sums = members.reshape(-1, len(train)).astype(float) @ train
        means = sums.reshape(*members.shape[:2], -1) / (priors[:, None] * len(train))
        within = variances.sum() - np.sum(means**2, axis=2) @ priors
        ridge = shrinkage * within[:, np.newaxis] / len(variances)
        scaled = means / ((1 - shrinkage) * variances + ridge)[:, np.newaxis]
        update = np.eye(len(priors)) - (1 - shrinkage) * priors * (
            scaled @ means.swapaxes(1, 2)
        )
        weights = np.linalg.solve(update, scaled)
        offsets = np.sum(weights * means, axis=2, keepdims=True) / 2
        predictions.append((weights @ test.T - offsets).argmax(axis=1))
    return np.concatenate(predictions)
