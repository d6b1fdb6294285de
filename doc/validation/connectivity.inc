Networks of states
------------------

``pytest tests/connectivity`` checks that wPLI, PLV, PLI, dPLI, coherence and imaginary
coherence equal their formulas to 1e-9 in every window, as does the wPLI of resting EEG;
that coupling planted in one state of parcel time courses appears in that state alone;
and that permutations are classified exactly as scikit-learn classifies them.

``python -m validation.connectivity`` runs ``network_test`` on simulated time courses of
8 nodes with a static network. The table gives the percentage of data sets with
p ≤ 0.05.

.. csv-table::
   :delim: ;
   :header-rows: 1

   Simulation; Data sets; Rejected
   No difference, one recording; 500; 4.8
   No difference, three recordings; 500; 5.2
   Coupling in one state, one or three recordings; 50 each; 100
   Same networks, but states of 300, 150 and 60 ms; 250; 6.0
   The same with ``normalize=False``; 250; 32
