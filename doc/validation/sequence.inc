Sequences
---------

**Against other programs** (``pytest tests/sequence/test_reference.py``). On von Wegner's
resting EEG with four maps, these agree to a relative 1e-9:

* with +microstate 1.7: both transition matrices, the syntax distance, normalised
  auto-information and mutual information, the Hurst exponent of each split, complexity,
  mean duration and the number of GFP peaks;
* with pycrostates 0.6.1: transition counts, expected transitions
  (``weights="coverage"``) and entropies;
* with von Wegner's package: auto-information, and G, degrees of freedom and chi-square
  p-value of the tests of orders 1 and 2, symmetry and stationarity.

G of order 0 is SciPy's, 104678.75. Both +microstate and von Wegner's package give
104680.75, because they count samples where pairs belong. With gaps, epochs and absent
states, the measures equal plain counts (``pytest tests/sequence/test_measures.py``).

**Error rates** (``python -m validation.sequence chains``). Each cell gives the
percentage of data sets that reject at 5%, for three designs at 250 Hz: 4 states for
60 s / 7 states for 20 s / 4 states in 60 epochs of 1 s. There are 1,000 data sets under
each null (500 for the band) and 100 with each effect. All rates of the permutation
p-values lie in the binomial 99.9% interval; many of the chi-square ones do not.

.. csv-table::
   :header: Test, "Null, permutations", "Null, chi-square", Power, Planted effect

   Order 0, 6.0 / 4.2 / 5.6, 5.7 / 4.9 / 5.4, 100 / 73 / 100, 3% of samples repeat
   Order 1, 5.4 / 3.7 / 4.3, 7.0 / 0.0 / 6.9, 100 / 0 / 100, No segment of 1 sample
   Order 2, 4.2 / 4.6 / 4.7, 0.0 / 0.0 / 0.0, 100 / 0 / 100, None of 2 samples either
   Order 1 of segments, 5.6 / 4.9 / 5.1, 6.6 / 24.5 / 6.1, 100 / 34 / 100, Returns twice as likely
   Symmetry, 4.1 / 5.0 / 4.4, 0.3 / 1.0 / 0.6, 100 / 26 / 100, One cycle 1.7 times as likely
   Stationarity, 5.3 / 3.8 / 4.3, 13.7 / 38.3 / 11.5, 100 / 59 / 100, Durations halve
   "Stationarity, no short segments", 5.4 / 4.9 / 5.7, 0.1 / 13.4 / 0.1, 100 / 74 / 100, Durations halve
   Syntax, 6.1 / 4.1 / 5.2, 6.7 / 7.5 / 5.9, 100 / 27 / 99, One pair 2.5 times as likely
   "Syntax, any one transition", 5.8 / 3.9 / 5.7, , ,
   Markov band, 5.8 / 5.2 / 4.0, , 100 / 100 / 100, Random-walk sequence

**Surrogates** (``python -m validation.sequence surrogates``). The null is 500 recordings
of mixed Gaussian noise at 2-20 Hz, 8 channels and 10 s: half continuous with k-means
refitted, half as five epochs with fixed maps. The effect is 40 recordings in which four
maps follow a chain without long memory, so the Hurst exponent has nothing to find.

.. csv-table::
   :header: Rejections (%), GEV, Duration, Hurst exponent, Complexity

   Null, 5.8, 3.6, 5.0, 6.0
   With states, 100, 100, 2.5, 15
