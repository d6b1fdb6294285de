from ._agreement import agreement

__all__ = ["agreement"]
