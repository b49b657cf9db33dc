"""How far from the money the bids of each expiry run without a break."""

import numpy as np

from volsurf_core.market.chain import Chain
from volsurf_core.numerics.arrays import Floats


def unbroken_range(chain: Chain) -> Floats:
    """The lowest and highest log-moneyness, a row each, at each expiry of the chain's curve.

    Going out from the money, the bids end at two unbid strikes in a row, as in Cboe's VIX. So a
    stray penny bid far out does not count. NaN stands where no quote is left.
    """
    tau, k = chain.tau[chain.is_fitted], chain.log_moneyness[chain.is_fitted]
    expiry = chain.curve.tau.searchsorted(tau)
    if len(chain.unbid) > 1:
        unbid_expiry, unbid_k = (
            chain.curve.tau.searchsorted(chain.unbid.tau),
            chain.unbid.log_moneyness,
        )
        # NumPy orders complex numbers by real part, then imaginary: a search on two keys at once.
        bids_before = (expiry + 1j * k).searchsorted(unbid_expiry + 1j * unbid_k)
        wing = 2 * unbid_expiry + (unbid_k >= 0)
        is_break = (np.diff(bids_before) == 0) & (np.diff(wing) == 0)
        reach = np.full(2 * len(chain.curve.tau), np.inf)
        np.minimum.at(reach, wing[1:][is_break], np.abs(unbid_k[1:][is_break]))
        is_unbroken = np.abs(k) < reach[2 * expiry + (k >= 0)]
        expiry, k = expiry[is_unbroken], k[is_unbroken]
    ends = np.full((2, len(chain.curve.tau)), np.nan)
    np.fmin.at(ends[0], expiry, k)
    np.fmax.at(ends[1], expiry, k)
    return ends
