"""False-positive rate and power of every threshold in ``crossmodal`` and ``spectra``.

Run from the root of the checkout: ``python -m validation.crossmodal [part ...]``.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import mne
import numpy as np
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import run_glm
from scipy.stats import binomtest, false_discovery_control

import mne_microstates as ms
from mne_microstates import crossmodal

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import crossmodal_rates as trials
import planted_fmri as fmri


def report(name, hits, most=1.0, least=0.0):
    """Print a rate, and tell whether its 95% interval reaches the wanted range."""
    hits = np.ravel(hits)
    low, high = binomtest(int(hits.sum()), hits.size).proportion_ci()
    fine = low <= most and high >= least
    print(
        f"{name:52} {hits.sum():4}/{hits.size:<5} {hits.mean():.3f} "
        f"({low:.3f} to {high:.3f}){'' if fine else '  FAILED'}",
        flush=True,
    )
    return fine


def study(rng):
    outcomes = {"similarities": [], "labels": []}
    for _ in range(8):
        with tempfile.TemporaryDirectory() as folder:
            raws, imgs = fmri.write_study(Path(folder), 12, 200, rng)
            model = ms.ModKMeans(4, n_init=3, rng=rng).fit(raws, tmax=30)
            model.match_template()
            components = crossmodal.group_ica(imgs, 8, mask_img=fmri.MASK_IMG, rng=rng)
            right = fmri.networks_of(components)[0][:3]
            routes = [model] * len(raws), model.segment(raws)
            for rows, states in zip(outcomes.values(), routes, strict=True):
                group, match = trials.analyse(raws, imgs, states, components, rng)
                shares, own = trials.shares(group), np.eye(4, 5, dtype=bool)
                own[3] = False
                found = match.matches["component"].fillna(-1).to_numpy()
                rows.append(
                    (
                        shares[own] > 0.5,
                        found[:3] == right,
                        shares[~own] > 0.5,
                        match.matches["n_voxels"]["D"] > 0,
                        found[3] >= 0,
                    )
                )
    for route, rows in outcomes.items():
        own, matched, foreign, voxels, spurious = zip(*rows, strict=True)
        yield report(f"{route}: network under its own state", own, least=0.95)
        yield report(f"{route}: matched to its component", matched, least=0.95)
        yield report(f"{route}: network under another state", foreign, 0.05)
        yield report(f"{route}: any voxel for the idle state", voxels, 0.05)
        yield report(f"{route}: a component for the idle state", spurious, 0.05)


def glm(rng):
    def any_voxel(results):
        return [one.summary()["n_voxels"] > 0 for one in results]

    subjects = [trials.subject(rng, 0.0) for _ in range(160)]
    groups = [crossmodal.group_level(subjects[i : i + 8]) for i in range(0, 160, 8)]
    yield report("first level, null: maps with any voxel", any_voxel(subjects), 0.05)
    yield report("group of 8, null: maps with any voxel", any_voxel(groups), 0.05)
    found = [trials.shares(trials.subject(rng, 0.7)).diagonal()[:3] for _ in range(20)]
    yield report("first level: networks found", np.array(found) > 0.5, least=0.8)
    short = [trials.subject(rng, 0.0, 80) for _ in range(60)]
    report("for comparison: runs of 80 scans, null", any_voxel(short))
    report("for comparison: nilearn's own AR(1), null", [plain(rng) for _ in range(30)])


def plain(rng):
    """Tell which states get a voxel without our correction of the AR coefficient."""
    seg = fmri.sequence(150, rng)
    design = crossmodal.design_matrix(
        trials.blank(seg), seg, n_scans=150, **trials.SCANS
    )
    design = design.drop(columns="state_D").to_numpy()
    fit = run_glm(fmri.bold(seg, 150, rng, 0.0).get_fdata()[fmri.MASK].T, design)
    rows = np.pad((4 * np.eye(4, 3) - 1) / 3, [(0, 0), (0, design.shape[1] - 3)])
    pvalues = [compute_contrast(*fit, row, "t").p_value() for row in rows]
    return (false_discovery_control(pvalues, axis=1) <= 0.05).any(axis=1)


def surrogates(rng):
    for kind in ("rough", "smooth", "blobs"):
        pvalues = [trials.surrogate_pvalues(rng, kind, 4)[0] for _ in range(75)]
        yield report(f"surrogates, null: {kind} maps", np.array(pvalues) <= 0.05, 0.05)
    results = [trials.surrogate_pvalues(rng, "rough", 4, 0.6) for _ in range(15)]
    found = [(pvalues <= 0.05) & (best == 0) for pvalues, best in results]
    yield report("surrogates: planted component found", found, least=0.8)


def shifts(rng):
    null = [trials.shift_test(rng, 0.0) for _ in range(1000)]
    corrected = [one.pvalue.min(axis=None) <= 0.05 for one in null]
    single = [one.uncorrected_pvalue.iloc[0, 0] <= 0.05 for one in null]
    yield report("circular shifts, null: any cell, corrected", corrected, 0.05)
    yield report("circular shifts, null: one cell, uncorrected", single, 0.05)
    found = [trials.shift_test(rng, 1.0).pvalue.iloc[0, 0] <= 0.05 for _ in range(200)]
    yield report("circular shifts: planted correlation found", found, least=0.8)


def edges(rng):
    seg = ms.Segmentation(np.arange(12000) // 50 % 4, 100.0)
    info, alarms, found = mne.create_info(19, 100.0, "eeg"), [], []
    for trial in range(60):
        data = rng.standard_normal((19, seg.labels.size))
        planted = trial >= 40
        data[:4] += planted * 0.7 * rng.standard_normal(12000) * (seg.labels == 0)
        spectra = ms.spectra.state_spectra(mne.io.RawArray(data, info), seg)
        modes = ms.spectra.frequency_modes(spectra, bands={"beta": (13, 30)})
        kept = modes.edges("beta")
        if planted:
            own = kept[kept["state"] == "1"]
            found.append((own["second"].astype(int) < 4).sum() == len(own) == 6)
        else:
            alarms.append(np.isin(seg.state_names, kept["state"]))
    yield report("two Gaussians, noise: states with any edge", alarms, 0.05)
    yield report("two Gaussians: exactly the planted edges", found, least=0.8)


def main():
    parts = {part.__name__: part for part in (study, glm, surrogates, shifts, edges)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    mne.set_log_level("warning")
    names = parser.parse_args().parts or parts
    if not all([ok for name in names for ok in parts[name](np.random.default_rng(1))]):
        raise SystemExit("Some rates lie outside their limits.")


if __name__ == "__main__":
    main()
