from . import viz
from .cluster._fixed import FixedMaps
from .cluster._kmeans import ModKMeans
from .models._base import read_model
from .segmentation._segmentation import Segmentation, read_segmentation
from .segmentation._table import parameter_table
from .signals._gfp import Peaks, compute_gfp, find_gfp_peaks

__version__: str
__all__ = [
    "FixedMaps",
    "ModKMeans",
    "Peaks",
    "Segmentation",
    "compute_gfp",
    "find_gfp_peaks",
    "parameter_table",
    "read_model",
    "read_segmentation",
    "viz",
]
