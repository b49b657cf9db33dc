"""The constrained local polynomials of Benko and others (2007), in one and two dimensions."""

from volsurf_core.methods.local_quadratic.method import LocalQuadratic

__all__ = ["LocalQuadratic"]
