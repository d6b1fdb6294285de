"""Public recordings to learn and test with."""

from ._eegmat import eegmat, eegmat_subjects

__all__ = ["eegmat", "eegmat_subjects"]
