"""The tables behind the results of François et al. (2022) that no other table gives."""

from volsurf_assets.warehouse.catalogue import columns as c
from volsurf_assets.warehouse.catalogue.columns import count, number, text
from volsurf_assets.warehouse.catalogue.fits import SKEWNESS
from volsurf_assets.warehouse.table import Table

_DAYS_BUCKET = text("days_bucket", "Days to expiry: 0-60, 60-180 or 180+.")
_VIX_MONEYNESS = number("vix_moneyness", "ln(K/S) over VIX times sqrt(tau), from -2 to 1.")

ARBITRAGE_BUCKETS = Table(
    "arbitrage_buckets",
    "The table arbitrage over both kinds, in the buckets of François et al. (2022), table 3.",
    (
        *(c.DATE, c.SYMBOL, c.METHOD.meaning("The method, or quotes for the market itself.")),
        _DAYS_BUCKET,
        text("side_bucket", "call, near_put or far_put, as ln(F/K)/sqrt(tau) passes 0 and 0.3."),
        count("n_checks", "The butterflies and calendars tested."),
        count("n_violations", "Those that are an arbitrage."),
    ),
)

SPAN_MOMENTS = Table(
    "span_moments",
    "An index's moments over two ranges of strikes (François et al. 2022, table 4).",
    (
        *(c.DATE, c.SYMBOL, c.METHOD, c.EXPIRY, c.SETTLEMENT),
        text("span", "expiry_quotes or day_quotes, as in the setting moments.span."),
        number("swap_volatility", "The strike of a variance swap, as an annualised volatility."),
        SKEWNESS,
        number("kurtosis", "The kurtosis of the log return; 3 for a normal distribution."),
    ),
)

RESTRICTED_QUOTES = Table(
    "restricted_quotes",
    "An index's quotes in the restricted sample of François et al. (2022), appendix C.",
    (
        *(c.DATE, c.SYMBOL, c.METHOD, c.DAYS.meaning("Days to expiry, from 30 to 365."), c.TAU),
        *(c.MONEYNESS, _VIX_MONEYNESS, c.IV),
        number("fitted_iv", "The volatility of the method, fitted to this sample alone."),
    ),
)

RESTRICTED_GRID = Table(
    "restricted_grid",
    "That sample on the paper's grid of 13 moneynesses and 8 maturities.",
    (
        *(c.DATE, c.SYMBOL, c.METHOD, c.DAYS, _VIX_MONEYNESS),
        c.IV.meaning("The volatility of a thin-plate spline through the quotes."),
    ),
)

RESTRICTED_ERRORS = Table(
    "restricted_errors",
    "Each date's errors on that sample: the method's, and those of five principal components.",
    (
        *(c.DATE, c.SYMBOL, c.METHOD),
        text("side_bucket", "call, center or put, as ln(F/K)/sqrt(tau) passes -0.1 and 0.1."),
        _DAYS_BUCKET,
        count("n", "Quotes."),
        number("sum_squared_error", "Of the method's volatilities."),
        number("sum_squared_pca_error", "Of the components'; NULL with fewer than 10 dates."),
    ),
    daily=False,
)
