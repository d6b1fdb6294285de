States against fMRI and other signals
-------------------------------------

The fMRI pipeline is validated on simulation only. ``python -m validation.crossmodal``
gives the counts below, and ``pytest tests/crossmodal`` runs a short form.

Eight studies of 12 subjects were written as FIF and NIfTI files: EEG through a head
model with a bad span, and 200 scans in 10 mm voxels. Three states each drive a network
by 0.7%, one is idle, and two more networks follow no state. The noise (1%) is smooth in
space and AR(1) in time, as the model assumes; real noise need not be. A network counts
as found if more than half of its core survives the group's FDR threshold.

==========================================  ============  ========
Regressors from                             Similarities  Labels
==========================================  ============  ========
Network found under its own state           24 of 24      24 of 24
State matched to the right component        24 of 24      24 of 24
Network found under another state           0 of 136      0 of 136
Any voxel or component for the idle state   0 of 8        0 of 8
==========================================  ============  ========

Each threshold is at 0.05. Rates come with their 95% interval. The intervals treat the
four maps of a data set as independent, so they are somewhat narrow.

.. list-table::
   :header-rows: 1

   * - Threshold
     - False positives under the null
     - Power
   * - First-level FDR, 150 scans: maps with any voxel
     - 0.066 (0.048 to 0.088)
     - 57 of 60
   * - The same with 80 scans
     - 0.108 (0.072 to 0.155)
     -
   * - The same with 150 scans and nilearn's own AR(1) estimate, which is not used
     - 0.167 (0.105 to 0.246)
     -
   * - Group FDR, 8 subjects: maps with any voxel
     - 0.087 (0.036 to 0.172)
     - see above
   * - Surrogates over 10 components, rough random maps
     - 0.067 (0.041 to 0.101)
     - 60 of 60
   * - The same, smooth random maps
     - 0.060 (0.036 to 0.093)
     -
   * - The same, blobs at random places
     - 0.053 (0.031 to 0.085)
     -
   * - Circular shifts, corrected over 3 states and 3 channels
     - 0.054 (0.041 to 0.070)
     - 199 of 200
   * - Circular shifts, one cell uncorrected
     - 0.059 (0.045 to 0.075)
     -

The tests also compare the regressors with nilearn's for the same events, FDR maps with
nilearn's, group z-scores with SciPy's t-test, band power with the Stockwell integral
(within 1%), and partial correlations with the correlation of residuals (within 1e-9).
