"""The tests on real recordings, from the folder in $MNE_MICROSTATES_DATA."""

import warnings

import mne
import pandas as pd

import mne_microstates as ms
from benchmarks._measure import data_dir


def erp_core():
    files = sorted((data_dir() / "erp_core").glob("*_ave.fif"))
    targets, others, _ = map(list, zip(*map(mne.read_evokeds, files), strict=True))
    grand = [mne.grand_average(targets), mne.grand_average(others)]
    model = ms.ModKMeans(5, rng=0).fit(grand, tmin=0)
    print(f"\nERP CORE P3: {model}, ignore_polarity_={model.ignore_polarity_}")
    segs = dict(zip(["target", "non-target"], model.segment(grand), strict=True))
    print(ms.stats.erp_parameters(segs, tmin=0).to_string())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*no p-value can be below")  # 5 subjects
        for test in (ms.stats.tanova, ms.stats.gfp_test):
            result = test(targets, others, paired=True, tmin=0, cluster_alpha=1 / 16)
            print(test.__name__, result.to_data_frame().nlargest(1, "mass"), sep="\n")


def meg_sample():
    evokeds = mne.read_evokeds(data_dir() / "meg_sample" / "test-ave.fif.gz")
    for evoked in evokeds:
        evoked.info["bads"] = ["MEG 2443", "EEG 053"]
    model = ms.ModKMeans(6, rng=0).fit(evokeds, tmin=0.05, tmax=0.25)
    print(f"\nMEG sample: {model}, ignore_polarity_={model.ignore_polarity_}")
    segs = {evoked.comment: model.segment(evoked) for evoked in evokeds}
    table = ms.stats.erp_parameters(segs, tmin=0.07, tmax=0.12)
    print(table.loc[table.groupby("recording")["area"].idxmax()].to_string())


def eegmat():
    subjects = range(12)
    raws = ms.datasets.eegmat(subjects, "rest") + ms.datasets.eegmat(subjects, "task")
    metadata = {"subject": [*subjects] * 2, "condition": ["rest"] * 12 + ["task"] * 12}
    group = ms.GroupMaps(ms.ModKMeans(4, rng=0)).fit(raws).match_template()
    print(f"\nRest against arithmetic: {group}")
    table = ms.parameter_table(group.segment(raws), metadata)
    print(ms.stats.parameter_test(table, rng=0).to_data_frame().to_string())
    models = [group.get_individual(index) for index in range(24)]
    print(ms.stats.tanova_maps(models[:12], models[12:], paired=True, rng=0))
    table = table.join(ms.datasets.eegmat_subjects()["good_counter"], on="subject")
    task = table[table["condition"] == "task"]
    print(ms.stats.parameter_test(task, "good_counter", rng=0))


if __name__ == "__main__":
    mne.set_log_level("warning")
    pd.set_option("display.precision", 4)
    for analysis in (erp_core, meg_sample, eegmat):
        analysis()
