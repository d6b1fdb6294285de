from ._channels import standardize_channels
from ._filters import envelope, preprocess
from ._orthogonal import orthogonalize
from ._parcels import parcellate
from ._signs import align_signs, apply_signs
from ._spatial import spatial_filter

__all__ = [
    "align_signs",
    "apply_signs",
    "envelope",
    "orthogonalize",
    "parcellate",
    "preprocess",
    "spatial_filter",
    "standardize_channels",
]
