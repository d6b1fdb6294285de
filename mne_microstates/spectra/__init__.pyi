from ._edges import edge_threshold
from ._modes import FrequencyModes, frequency_modes
from ._spectra import StateSpectra, state_spectra

__all__ = [
    "FrequencyModes",
    "StateSpectra",
    "edge_threshold",
    "frequency_modes",
    "state_spectra",
]
