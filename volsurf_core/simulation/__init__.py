"""A market whose true surfaces and moments are known."""

from volsurf_core.simulation.dynamics import INDEX
from volsurf_core.simulation.market import PAPER_SHAPE, SimulatedMarket

__all__ = ["INDEX", "PAPER_SHAPE", "SimulatedMarket"]
