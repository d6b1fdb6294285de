Cohorts, templates and preprocessing
------------------------------------

``python -m validation.group`` fits four group maps to 12 subjects of eegmat at rest
(Zyma et al., 2019; 2-20 Hz) with ten seeds, names them by the canonical template, and
correlates them with the maps of the same names of Koenig et al. (2002). The GEV is that
of the same subjects' task recordings, which were not fitted.

=========================== ============================ ==================
Method                      Mean r, median (range)       Task GEV, median
=========================== ============================ ==================
two-level                   0.894 (0.893-0.900)          0.463
pooled                      0.920 (0.814-0.920)          0.464
permutation                 0.889 (0.888-0.917)          0.461
two-level, restarts only    0.836 (0.835-0.899)          0.465
=========================== ============================ ==================

The last row leaves out the start from the permutation mean. That start was chosen on
these data, for its stability over seeds, so the first row is no independent test of it.
All four explain the data about equally well: the data fix the maps only loosely.
Koenig's four maps correlate with the canonical template at 0.969 to 0.988.

The same command draws 2000 cohorts of maps that scatter around the group's. Of 8 to 100
recordings, the outlier score flags 0.1 to 0.3 % falsely, and finds one that scatters
twice as far in 95 to 100 % of cohorts.

The tests compare the spherical splines with MNE's ``interpolate_bads``, the
orthogonalisation with mne-connectivity's ``symmetric_orth``, ``preprocess`` with MNE's
own steps, and optimal matching and the permutation mean with trying every order. Two
Dask worker processes give exactly the maps and labels of a local run.
