from ._parameters import plot_parameters

__all__ = ["plot_parameters"]
