"""Each symbol's spot, and whether its option prices bear it out."""

import numpy as np
import pandas as pd

from volsurf_core.arrays import Bools, Floats
from volsurf_core.market.groups import group_first, group_median, group_smallest
from volsurf_core.market.screening import Book, numbers

_MAX_CLOSE_GAP = 0.05
"""A close further than this from the nearest forward was adjusted for a later split or payout."""
_MAX_SPOT_GAP = np.log(1.8)
"""A spot this far from the nearest forward is in other units, or from before a split."""
_MAX_DIVIDEND = 0.05
_NOISE = 0.002
_MAX_YIELD = 0.1


def spots(book: Book, closes: pd.DataFrame, prepaid: Floats) -> Floats:
    """For each expiry, its symbol's spot: from the quotes, else the close, else NaN.

    `prepaid` is each expiry's discounted forward, NaN where it is not known.
    """
    size = book.symbol.max(initial=-1) + 1
    rows = np.flatnonzero(book.is_current & ~np.isnan(book.spot))
    quoted = group_median(book.symbol[book.expiry[rows]], book.spot[rows], size)[book.symbol]
    nearest, tau = nearest_known(book, prepaid)
    quoted[np.abs(np.log(quoted / nearest)) > _MAX_SPOT_GAP + _MAX_YIELD * tau] = np.nan
    if not len(closes) or not np.isnan(quoted).any():
        return quoted

    by_symbol = pd.Series(numbers(closes, "close"), closes["symbol"]).groupby(level=0).median()
    close = by_symbol.where(by_symbol > 0).reindex(book.expiries["symbol"]).to_numpy()
    bound, bound_tau = nearest_known(book, _level_in_the_money(book))
    agrees = np.where(
        np.isnan(nearest),
        np.abs(np.log(close / bound)) < _MAX_CLOSE_GAP + 0.2 * np.sqrt(bound_tau),
        np.abs(np.log(close / nearest)) < _MAX_CLOSE_GAP + _MAX_YIELD * tau,
    )
    return np.where(np.isnan(quoted) & agrees, close, quoted)


def is_stale(book: Book, spot: Floats, prepaid: Floats) -> Bools:
    """For each expiry, whether its symbol's American options were quoted at another spot.

    A spot under the nearest discounted forward would need a negative dividend. One over it may be
    stale, or a dividend may be due. Calls deep in the money tell which: they can be exercised
    before a dividend, so they trade at the true spot less the strike.
    """
    size = len(spot)
    nearest, tau = nearest_known(book, prepaid)
    gap = np.log(spot / nearest)

    is_nearest = (book.tau == tau)[book.expiry]
    out_of_the_money = book.is_call == (book.strike >= nearest[book.expiry])
    rows = np.flatnonzero(book.is_usable & is_nearest & out_of_the_money)
    rows = rows[
        group_smallest(book.expiry[rows], np.abs(book.strike - nearest[book.expiry])[rows], 2)
    ]
    time_value = group_median(book.expiry[rows], book.mid[rows], size)
    is_deep = book.is_call & (book.strike < (nearest - 5 * time_value)[book.expiry])
    rows = np.flatnonzero(book.is_usable & is_nearest & is_deep)
    level = group_median(book.expiry[rows], (book.strike + book.mid)[rows], size)
    level = nearest_known(book, level)[0]

    too_low = gap < -_NOISE - _MAX_YIELD * tau
    too_high = (gap > _MAX_DIVIDEND + _MAX_YIELD * tau) & np.isnan(level)
    undercut = (gap > _NOISE) & (level < np.minimum(0.5 * (spot + nearest), spot * (1 - _NOISE)))
    is_american = np.bincount(book.symbol[book.expiry], book.is_american)[book.symbol] > 0
    return is_american & (too_low | too_high | undercut)


def nearest_known(book: Book, values: Floats) -> tuple[Floats, Floats]:
    """For each expiry, the value and maturity of its symbol's first expiry that has a value."""
    size = book.symbol.max(initial=-1) + 1
    tau = np.where(np.isnan(values), np.nan, book.tau)
    value, tau = (group_first(book.symbol, each, size)[book.symbol] for each in (values, tau))
    return value, tau


def _level_in_the_money(book: Book) -> Floats:
    """For each expiry, the spot that its dearest options would have without time value."""
    level = book.strike + np.where(book.is_call, book.mid, -book.mid)
    rows = np.flatnonzero(book.is_usable & (level > 0))
    rows = rows[group_smallest(book.expiry[rows], -book.mid[rows], 5)]
    return group_median(book.expiry[rows], level[rows], len(book.tau))
