"""Where the BOLD signal follows each state, through nilearn's linear models."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._checks import check_number, check_option
from .._docs import fill_doc
from .._messages import list_names, warn
from ._autoregression import fit_run
from ._courses import state_contrasts
from ._design import STATE_PREFIX
from ._extra import require

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ActivationMaps:
    """The result of :func:`first_level` or :func:`group_level`.

    Attributes
    ----------
    z_maps : dict of Nifti1Image
        The z-score of each voxel, by state name.
    effect_maps : dict of Nifti1Image
        The contrast's estimate: signal change for each unit of time course.
    mask_img : Nifti1Image
        The voxels that were analysed.
    contrast : 'baseline' | 'others'
        What each state was compared with.
    """

    z_maps: dict[str, Any]
    effect_maps: dict[str, Any]
    mask_img: Any
    contrast: str

    @fill_doc
    def threshold(self, alpha: float = 0.05, *, tail: int = 1) -> dict[str, Any]:
        """Keep the voxels that survive false discovery rate control in each map.

        Parameters
        ----------
        %(fdr)s

        Returns
        -------
        maps : dict of Nifti1Image
            The z maps by state name, with 0 in all other voxels.
        """
        unmask = require("nilearn.masking").unmask
        return {
            name: unmask(np.where(kept, z, 0), self.mask_img)
            for name, z, kept in self._survivors(alpha, tail)
        }

    @fill_doc
    def summary(self, alpha: float = 0.05, *, tail: int = 1) -> pd.DataFrame:
        """Tabulate what survives :meth:`threshold`.

        Parameters
        ----------
        %(fdr)s

        Returns
        -------
        summary : pandas.DataFrame
            For each state, ``n_voxels``, the least absolute z among them
            (``threshold``), and ``peak_z`` with its ``x``, ``y`` and ``z`` in
            millimetres. All but the count are NaN if no voxel survives.
        """
        voxels, rows = np.argwhere(self.mask_img.get_fdata()), {}
        for name, z, kept in self._survivors(alpha, tail):
            rows[name] = [kept.sum(), *[np.nan] * 5]
            if kept.any():
                peak = np.abs(z * kept).argmax()
                place = self.mask_img.affine[:3] @ np.append(voxels[peak], 1)
                rows[name][1:] = [np.abs(z[kept]).min(), z[peak], *place]
        columns = ["n_voxels", "threshold", "peak_z", "x", "y", "z"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis(
            "state"
        )

    @fill_doc
    def plot(
        self,
        alpha: float = 0.05,
        *,
        tail: int = 1,
        axes: Any = None,
        show: bool = True,
    ) -> "Figure":
        """Draw the thresholded maps in nilearn's glass brain, which assumes MNI space.

        Parameters
        ----------
        %(fdr)s
        axes : array-like of matplotlib.axes.Axes | None
            One for each state. ``None`` makes a new figure.
        %(show)s

        Returns
        -------
        %(figure)s
        """
        from ..viz._fmri import plot_activations

        return plot_activations(self.threshold(alpha, tail=tail), tail, axes, show)

    def _survivors(
        self, alpha: float, tail: int
    ) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        from scipy.stats import false_discovery_control, norm

        check_number("alpha", alpha, 0, 1, positive=True)
        check_option("tail", tail, (1, 0, -1))
        mask = self.mask_img.get_fdata() > 0
        for name, img in self.z_maps.items():
            z = np.nan_to_num(img.get_fdata()[mask])
            pvalues = norm.sf(tail * z) if tail else 2 * norm.sf(np.abs(z))
            yield name, z, false_discovery_control(pvalues) <= alpha

    def __repr__(self) -> str:
        return (
            f"<ActivationMaps | {len(self.z_maps)} states against {self.contrast}, "
            f"{np.count_nonzero(self.mask_img.get_fdata())} voxels>"
        )


@fill_doc
def first_level(
    imgs: Any,
    designs: pd.DataFrame | Sequence[pd.DataFrame],
    *,
    contrast: str = "auto",
    mask_img: Any = None,
    smoothing_fwhm: float | None = None,
    percent: bool = True,
) -> ActivationMaps:
    """Fit one subject's runs, with AR(1) noise and fixed effects over the runs.

    The model is nilearn's. Its AR coefficient is pooled over 15 mm and corrected for
    the bias of residuals, without which too many voxels pass a threshold.

    Parameters
    ----------
    imgs : Nifti1Image | path-like | list
        The preprocessed 4D image of each run.
    designs : pandas.DataFrame | list of pandas.DataFrame
        The :func:`design_matrix` of each run.
    %(contrast)s
    mask_img : Nifti1Image | path-like | None
        The voxels to analyse. ``None`` lets nilearn find the brain.
    smoothing_fwhm : float | None
        Width in millimetres of a Gaussian that smooths the images.
    percent : bool
        Whether to express each voxel in percent of its mean. ``False`` suits images
        that are centred already.

    Returns
    -------
    maps : ActivationMaps
        A map for each state.
    """
    glm, masking = require("nilearn.glm"), require("nilearn.masking")
    check_option("percent", percent, (True, False))
    check_option("contrast", contrast, ("auto", "baseline", "others"))
    imgs, designs = open_runs(imgs), as_list(designs)
    if len(imgs) != len(designs):
        raise ValueError(
            f"Got {len(imgs)} images and {len(designs)} designs. Give one for each run."
        )
    names = _state_columns(designs[0])
    fitted, weights, compared = [], [], set()
    for run, (img, design) in enumerate(zip(imgs, designs, strict=True)):
        _check_run(run, img, design, names)
        rows, kind = state_contrasts(design[names].to_numpy().T, contrast)
        own = design[names[: rows.shape[1]]]
        fitted.append(pd.concat([own, design.drop(columns=names)], axis=1))
        _check_rank(run, fitted[-1], own.shape[1])
        weights.append(np.pad(rows, [(0, 0), (0, fitted[-1].shape[1] - own.shape[1])]))
        compared.add(kind)
    if len(compared) > 1:
        raise ValueError("The designs mix labels with similarities. Make all alike.")
    if mask_img is None:
        mask_img = masking.compute_multi_epi_mask(imgs, threshold=1)
    masker = require("nilearn.maskers").NiftiMasker(
        mask_img, smoothing_fwhm=smoothing_fwhm, standardize=None, reports=False
    )
    mask_img, usable, runs = masker.fit().mask_img_, [], []
    for img, design, rows in zip(imgs, fitted, weights, strict=True):
        data, good = _signal(masker.transform(img), percent)
        fit = fit_run(data, design.to_numpy(dtype=float), mask_img)
        with np.errstate(divide="ignore"):  # by the empty voxels, which go below
            runs.append([glm.compute_contrast(*fit, row, "t") for row in rows])
        usable.append(good)
    good = np.all(usable, axis=0)
    mask_img = masking.unmask(good.astype(np.uint8), mask_img)
    z_maps, effects = {}, {}
    for column, parts in zip(names, zip(*runs, strict=True), strict=True):
        name, total = column.removeprefix(STATE_PREFIX), sum(parts[1:], parts[0])
        z_maps[name] = masking.unmask(total.z_score()[good], mask_img)
        effects[name] = masking.unmask(total.effect_size()[good] / len(runs), mask_img)
    return ActivationMaps(z_maps, effects, mask_img, compared.pop())


def group_level(
    subjects: Sequence[ActivationMaps], *, smoothing_fwhm: float | None = None
) -> ActivationMaps:
    """Test the mean effect of each state over subjects (random effects).

    Parameters
    ----------
    subjects : list of ActivationMaps
        Each subject's :func:`first_level`, from one model and on one voxel grid.
    smoothing_fwhm : float | None
        Width in millimetres of a Gaussian that smooths the effect maps.

    Returns
    -------
    maps : ActivationMaps
        One-sample t-tests as z maps, in the voxels that all subjects have.
    """
    models, subjects = require("nilearn.glm.second_level"), as_list(subjects)
    if len(subjects) < 2 or not all(isinstance(s, ActivationMaps) for s in subjects):
        raise ValueError("subjects must be a list of two or more first_level results.")
    first = subjects[0]
    for index, one in enumerate(subjects):
        if (set(one.z_maps), one.contrast) != (set(first.z_maps), first.contrast):
            raise ValueError(
                f"Subject {index} has other states or another contrast than the first. "
                "Use one model and one contrast for all."
            )
        same = np.allclose(one.mask_img.affine, first.mask_img.affine, atol=1e-3)
        if not same or one.mask_img.shape != first.mask_img.shape:
            raise ValueError(
                f"Subject {index} lies on another voxel grid than the first. Normalise "
                "all images to one template."
            )
    masks = [one.mask_img for one in subjects]
    mask_img = require("nilearn.masking").intersect_masks(masks, 1, connected=False)
    design, z_maps, effects = pd.DataFrame({"mean": np.ones(len(subjects))}), {}, {}
    for name in first.z_maps:
        model = models.SecondLevelModel(mask_img, smoothing_fwhm=smoothing_fwhm)
        with given_mask():
            model.fit([one.effect_maps[name] for one in subjects], design_matrix=design)
        maps = model.compute_contrast("mean", output_type="all")
        z_maps[name], effects[name] = maps["z_score"], maps["effect_size"]
    return ActivationMaps(z_maps, effects, mask_img, first.contrast)


def as_list(items: Any) -> list[Any]:
    """Return one item, or several, as a list."""
    return list(items) if isinstance(items, list | tuple) else [items]


def open_runs(imgs: Any) -> list[Any]:
    """Return 4D images, of which only the headers are read."""
    import nibabel

    opened = [i if hasattr(i, "shape") else nibabel.load(i) for i in as_list(imgs)]
    if not opened or any(len(i.shape) != 4 or not hasattr(i, "affine") for i in opened):
        raise ValueError(
            "imgs must be one or more 4D NIfTI images. Join a run's 3D volumes with "
            "nilearn.image.concat_imgs."
        )
    return opened


@contextmanager
def given_mask() -> Iterator[None]:
    """Hide nilearn's warning that it uses the mask it was given."""
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "(?s).*Generation of a mask has been requested"
        )
        yield


def _signal(data: np.ndarray, percent: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return centred data (n_scans, n_voxels), and which voxels hold a signal."""
    data = data.astype(float)
    good, means = np.ptp(data, axis=0) > 0, data.mean(axis=0)
    if not good.any():
        raise ValueError("No voxel in the mask changes. Check mask_img and the image.")
    if percent:
        if np.median(means[good] / data.std(axis=0)[good]) < 2:
            raise ValueError(
                "The image has no baseline to take percent signal change from, as "
                "after centring or denoising. Pass percent=False."
            )
        good &= means > 0
    data -= means
    data *= good * (100 / np.where(good, means, 1) if percent else 1)
    return data, good


def _state_columns(design: Any) -> list[str]:
    columns = design.columns if isinstance(design, pd.DataFrame) else []
    names = [name for name in columns if str(name).startswith(STATE_PREFIX)]
    if not names:
        raise ValueError(
            f"A design must be a table with columns named {STATE_PREFIX}<name>. Make "
            "it with design_matrix."
        )
    return names


def _check_run(run: int, img: Any, design: pd.DataFrame, names: list[str]) -> None:
    if set(_state_columns(design)) != set(names):
        raise ValueError(f"Run {run} has other states than the first. Use one model.")
    if len(design) != img.shape[3]:
        raise ValueError(
            f"Run {run}: the design has {len(design)} scans, but the image has "
            f"{img.shape[3]} volumes. Correct n_scans, or skip the triggers of "
            "discarded dummy scans with first_scan."
        )
    spread = design[names].std()
    if absent := spread.index[spread <= 1e-8 * spread.max()].tolist():
        raise ValueError(
            f"Run {run}: {list_names(absent)} never changes, as for an absent state. "
            "Drop the run, or that column from all designs."
        )
    # Many tools leave the header's TR unset, so it counts only if it has a unit.
    in_seconds = getattr(img.header, "get_xyzt_units", lambda: "  ")()[1] == "sec"
    if in_seconds and design.index.dtype.kind == "f":
        t_r, stated = np.diff(design.index).mean(), img.header.get_zooms()[3]
        if abs(t_r - stated) > 0.01 * t_r:
            warn(
                f"Run {run}: the design's scans are {t_r:g} s apart, but the image's "
                f"header says {stated:g} s. Check t_r."
            )


def _check_rank(run: int, design: pd.DataFrame, n_states: int) -> None:
    matrix = design.to_numpy(dtype=float)
    matrix = matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    rank, rest = (
        np.linalg.matrix_rank(m, 1e-8) for m in (matrix, matrix[:, n_states:])
    )
    if rank - rest < n_states or matrix.shape[1] >= len(matrix):
        raise ValueError(
            f"Run {run}: the states' effects cannot be told from each other or from "
            f"the other regressors ({matrix.shape[1]} columns for {len(matrix)} "
            "scans). Use fewer states or confounds, or a run with more good scans."
        )
