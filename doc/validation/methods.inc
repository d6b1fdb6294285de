Clustering methods and the number of states
-------------------------------------------

**AAHC.** Every level of AAHC and T-AAHC, with and without polarity, equals a plain
NumPy implementation (``pytest tests/cluster/test_aahc.py``). On the 4,156 GFP peaks of
von Wegner's resting EEG (1-30 Hz), with each peak given to its best map, four maps have
a GEV of 0.7202 for AAHC, 0.7143 for T-AAHC and 0.7178 for pycrostates 0.6.1
(``python -m benchmarks aahc``). The maps differ because pycrostates behaves as if it
ranked clusters by the sum of absolute projections; we rank by the sum of their squares,
which is the explained variance.

**PCA and ICA.** PCA equals scikit-learn's on data without a mean. ICA recovers 2, 3, 4
and 8 planted EEG or source maps with cosines above 0.99
(``pytest tests/cluster/test_decomposition.py``).

**Criteria.** With polarity kept, the silhouette, Calinski-Harabasz and Davies-Bouldin
scores equal scikit-learn's on the unit samples
(``pytest tests/cluster/test_criteria.py``). The table counts how often each criterion
picks the planted number :math:`k` (``python -m validation.methods``). Each column has
five simulated recordings of 30 s and 32 channels at an SNR of 2, with a range that ends
at 11. For random maps, the range starts in turn at 2, :math:`k - 1` and :math:`k`.
Canonical maps come from a spherical head model, with spatially correlated noise.

================= ========= ========= ========= ============ ============
Criterion         Random, 3 Random, 5 Random, 8 Canonical, 4 Canonical, 7
================= ========= ========= ========= ============ ============
Kneedle           10/10     15/15     15/15     5/5          0/5
Krzanowski-Lai    10/10     15/15     15/15     3/5          0/5
Cross-validation  10/10     15/15     15/15     0/5          5/5
Silhouette        10/10     15/15     15/15     5/5          0/5
Calinski-Harabasz 10/10     15/15     15/15     5/5          0/5
Davies-Bouldin    10/10     15/15     15/15     5/5          0/5
Dunn              9/10      13/15     15/15     3/5          0/5
Gap               10/10     15/15     15/15     5/5          0/5
Held-out GEV      10/10     15/15     15/15     5/5          0/5
Meta-criterion    10/10     15/15     15/15     5/5          0/5
================= ========= ========= ========= ============ ============

Two of the seven canonical maps correlate at 0.92, and only cross-validation counts all
seven.
