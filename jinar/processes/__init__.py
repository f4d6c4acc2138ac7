"""Count processes, as pytrees."""

from jinar.processes.inar import INAR

__all__ = ["INAR"]
