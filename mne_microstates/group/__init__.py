"""Maps that a cohort shares."""

from ._group_maps import GroupMaps

__all__ = ["GroupMaps"]
