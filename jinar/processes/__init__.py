"""Count processes, as pytrees."""

from jinar.processes.inar import INAR
from jinar.processes.modulated import Modulated
from jinar.processes.random_coefficient import RandomCoefficientINAR

__all__ = ["INAR", "Modulated", "RandomCoefficientINAR"]
