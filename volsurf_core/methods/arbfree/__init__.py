"""The default method: smoothing splines of total variance, constrained to admit no arbitrage."""

from volsurf_core.methods.arbfree.method import ARBFREE, ArbFree

__all__ = ["ARBFREE", "ArbFree"]
