Simulation
----------

**The simulators** (``pytest tests/simulation``). The Wilson-Cowan integration agrees
with SciPy's ODE solver without noise, and with the linearised model's variance with it.
The random walks have the variance of fractional Brownian motion, and projected maps are
those of :func:`mne.apply_forward`.

**The simulations of Tait & Zhang (2022)** (``python -m validation.simulation``). Each
recording is 60 s of 230 regions with Wilson-Cowan dynamics, an SNR of 1 and random sign
flips, filtered to 1-30 Hz. The maps are those of
:func:`~mne_microstates.simulation.network_maps`, where the paper takes fMRI networks.
The table gives the means over five recordings, for k-means.

.. csv-table::
   :header: States, Map similarity, Worst recording, Unrelated maps, Normalised information

   4, 0.911, 0.905, 0.283, 0.500
   10, 0.890, 0.886, 0.396, 0.549

In 20 subjects, the Hurst exponent of the estimated labels is 0.709 (SD 0.014) for
random-walk sequences and 0.613 (SD 0.020) for Markov chains with the same transitions.
It is lower for the chain in every subject (Wilcoxon p = 1.9e-6).
