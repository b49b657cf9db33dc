"""The default method: smoothing splines of total variance, constrained to admit no arbitrage."""

from volsurf_core.methods.arbfree.method import ARBFREE, ARBFREE_CLOSE, ArbFree

__all__ = ["ARBFREE", "ARBFREE_CLOSE", "ArbFree"]
