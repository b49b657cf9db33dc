"""The doubt that the quotes leave about the splines: a Gaussian posterior of their coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from volsurf_core.methods.arbfree.prior import Prior
from volsurf_core.numerics.arrays import Floats, Ints
from volsurf_core.surface.model import Stored


@dataclass(frozen=True, eq=False)
class Posterior(Stored, kind="arbfree_posterior"):
    """Its precision is the prior's plus the quotes', which is kept as one number a coefficient.

    Each quote's weight is shared among its four B-splines, as in a lumped mass matrix. That takes
    a quarter of the exact band's space, and changes the errors little. The conditions against
    arbitrage could only lower them, and are left out.
    """

    information: Floats
    """The quotes' weight on each coefficient, a row for each expiry."""
    prior: Prior

    def __getitem__(self, expiries: slice) -> "Posterior":
        return Posterior(self.information[expiries], self.prior[expiries])

    def variances(self, earlier: Ints, gradients: Floats) -> Floats:
        """Of linear functions of the coefficients of an expiry and the next.

        `gradients` has those coefficients on its last axis, and one `earlier` expiry for each
        entry of its first.
        """
        variances = np.empty(gradients.shape[:-1])
        for expiry in set(earlier.tolist()):
            own = gradients[is_own := earlier == expiry]
            flat = own.reshape(-1, own.shape[-1])
            found = np.einsum("ij,ij->i", flat @ self._covariance[expiry], flat)
            variances[is_own] = found.reshape(own.shape[:-1])
        return np.maximum(variances, 0.0)

    @cached_property
    def _covariance(self) -> Floats:
        """Of each expiry with the next, from the block-tridiagonal precision (Rauch, Tung and
        Striebel 1965): condition on the earlier expiries going up, then add the later going down.
        """
        own, across = self._precision_blocks()
        count, size, _ = own.shape
        gain = np.zeros_like(own)
        for i in range(count):
            own[i] = np.linalg.inv(own[i] - across[i - 1].T @ gain[i - 1])
            gain[i] = own[i] @ across[i]
        covariance, later = np.empty((count, 2 * size, 2 * size)), np.zeros((size, size))
        for i in reversed(range(count)):
            between = -gain[i] @ later
            covariance[i, size:, size:] = later
            covariance[i, :size, size:], covariance[i, size:, :size] = between, between.T
            covariance[i, :size, :size] = later = own[i] - between @ gain[i].T
        return covariance

    def _precision_blocks(self) -> tuple[Floats, Floats]:
        """The square block of each expiry, and the one that joins it to the next."""
        count, size = self.information.shape
        band = np.zeros((count, size, 2 * size + 1))
        band[..., : size + 4] = self.prior.normal_equations(size)[0]
        band[..., 0] = (band[..., 0] + self.information) / 2
        # Read as rows that are one shorter, each row of a band shifts to its place in the matrix.
        upper = band.reshape(count, -1)[:, : 2 * size * size].reshape(count, size, 2 * size)
        return upper[..., :size] + upper[..., :size].transpose(0, 2, 1), upper[..., size:]
