State spectra
-------------

``pytest tests/spectra`` runs the first checks, and
``python -m validation.crossmodal edges`` the last two.

.. list-table::
   :header-rows: 1

   * - Check
     - Result
   * - One state that is always on, against MNE's multitaper power and
       mne-connectivity's coherence
     - equal to 1e-9
   * - Rhythms at 6, 14 and 30 Hz, each in one of three states: peaks of the first
       three of four modes
     - 5.5, 15.5 and 29.5 Hz
   * - Their power, planted at 4 times the noise
     - 3.7 to 4.2 in their state, 0.95 to 1.02 in the others
   * - Their coherence, planted at 0.75
     - 0.73 to 0.76 in their state, at most 0.051 in the others
   * - States of pure noise in which the two-Gaussian threshold keeps an edge
     - 6 of 160
   * - Networks of 6 among 171 edges that it recovers exactly
     - 20 of 20
