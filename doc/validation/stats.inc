Statistical tests
-----------------

``python -m validation.stats`` runs each test on 500 simulated data sets without an
effect and on 50 with one. The table gives the percentage with p ≤ 0.05: corrected over
time or states, at a single time or state, and for any Pearson residual. For so many
rates, binomial error spans 2.2 to 8.4%. Power counts only an effect that is found in
its state, or with its peak in the planted 0.15 to 0.25 s; the median cluster had just
those limits in every case.

.. csv-table::
   :delim: ;
   :header-rows: 1

   Test; Design; Corrected; Single; Residuals; Power
   ``tanova``; unpaired; 6.0; 5.6;; 100
   ``tanova``; paired; 6.0; 5.2;; 100
   ``gfp_test``; unpaired; 3.8; 4.4;; 100
   ``gfp_test``; paired; 3.4; 4.8;; 100
   ``consistency_test``; signs; 4.8; 5.6;; 100
   ``consistency_test``; channels, independent noise; 3.8; 7.4;; 100
   ``probability_test``; epochs; 4.4; 4.6; 5.0; 100
   ``probability_test``; epochs within subjects; 5.8; 3.4; 4.6; 100
   ``probability_test``; paired; 3.8; 4.6; 4.4; 100
   ``probability_test``; unpaired; 4.8; 4.4; 7.2; 100
   ``response_test``; epochs; 5.2; 4.4; 8.0; 100
   ``response_test``; recordings; 5.4; 4.6; 5.6; 100
   ``tanova_maps``; unpaired; 4.2; 4.2;; 100
   ``tanova_maps``; paired; 4.6; 6.4;; 100
   ``parameter_test``; unpaired; 6.4; 6.0;; 98
   ``parameter_test``; paired; 4.4; 4.6;; 94
   ``parameter_test``; 3 groups; 5.4; 3.8;; 98
   ``parameter_test``; 3 conditions; 4.6; 4.0;; 100

The same command strains the assumptions. With one condition twice as strong but of the
same shape, ``tanova`` rejects in 6.0% of the data sets, and with ``weighted=False`` in
67%. With noise that is correlated between channels, ``null="channels"`` rejects in 49%.
With states of 220 ms in trials of 600 ms, ``response_test`` rejects in 5.6%.

``pytest tests/stats`` compares the p-values with SciPy's exact permutation test and
MNE's cluster test, and the statistics with SciPy's t, F and chi-square.

``python -m validation.stats_real`` runs on real recordings.

- ERP CORE P3 (Kappenman et al., 2021), grand averages of 5 subjects: five maps with
  polarity explain 91%. One state holds 0.35 to 0.48 s of the targets, and 31 ms in all
  of the non-targets.
- MNE's sample recording, MEG and EEG jointly: six maps with polarity explain 58%. From
  0.07 to 0.12 s both auditory conditions have the same leading state, and each visual
  condition has another.
- Rest against arithmetic in 12 subjects (Zyma et al., 2019): state D covers 29.7% and
  25.1% (p = 0.041, corrected 0.13), and no parameter survives correction. The maps of
  state C differ (corrected p = 0.033).
