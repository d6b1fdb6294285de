Hidden Markov models
--------------------

``pytest tests/hmm tests/preprocessing/test_signs.py`` checks the following.

.. list-table::
   :header-rows: 1

   * - What
     - Against
     - Agreement
   * - Posteriors, transitions, evidence and Viterbi path
     - enumeration of all paths, over several spans
     - within 1e-10; the same path
   * - Free energy of one state, in all four forms
     - the exact evidence, as a product of Student densities
     - relative error below 1e-6
   * - Free energy of two states
     - the evidence of all paths together, and of the best alone
     - lies between them
   * - Plain updates from random starts
     - the free energy before each
     - no rise beyond rounding (1e-7)
   * - Stochastic inference
     - batch inference; a Dask cluster
     - free energy within 0.1%; identical
   * - Spectra of recovered states
     - a planted 10 Hz rhythm, locked in one pair for each state
     - peak within 1 Hz; coherence above 0.9, and below 0.25 in the other pair
   * - ``align_signs``
     - flips planted in simulated chains and in real EEG
     - all that can be known are undone

Three simulated states that differ only in phase coupling are recovered in 97.03% of the
samples by ``TDEHMM`` and in 97.04% by glhmm 1.1.2, both with default settings
(``python -m benchmarks hmm``). From 55 simulated recordings of 5 minutes and 42 regions,
stochastic inference recovers all 12 states, whose visits last 0.2 s: 80% of the samples
are right, and 76% in the worst state (``python -m benchmarks hmm_cohort``).

Fits to real EEG with default settings are finite, raise no warning, and lower the free
energy at every iteration (``python -m validation.hmm``). The data are F. von Wegner's
resting recording and 12 subjects of Zyma et al. (2019).

.. list-table::
   :header-rows: 1

   * - Data
     - Model
     - ``standardize_``
     - Coverage of the rarest state
     - Greatest coverage in a recording
   * - rest.edf
     - ``EnvelopeHMM``
     - channels
     - 8.2%
     - 21%
   * - rest.edf
     - ``TDEHMM``
     - channels
     - 5.0%
     - 12%
   * - eegmat
     - ``EnvelopeHMM``
     - channels
     - 2.8%
     - 36%
   * - eegmat
     - ``TDEHMM``
     - components
     - 1.7%
     - 59%
