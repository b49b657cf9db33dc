"""The tables that say how accurate each method is."""

from volsurf_assets.warehouse.catalogue import columns as c
from volsurf_assets.warehouse.catalogue.columns import count, flag, number, text
from volsurf_assets.warehouse.catalogue.ingested import TRADE_TIME
from volsurf_assets.warehouse.table import Column, Table

_PROTOCOL = text(
    "protocol",
    "What a fit did not see: kfold (every tenth strike), loo (one strike), expiry (every third "
    "interior expiry) or wings (the outer fifth of each side's strikes). Do not rank across them.",
)
_IS_DELTA_10 = flag("is_delta_10", "Whether the quote's absolute delta is at least 0.1.")
_BUCKETS = (c.ASSET_CLASS, c.MATURITY_BUCKET, c.MONEYNESS_BUCKET, c.VOLUME_BUCKET, c.SECTOR)
_COUNTS = (
    count("n", "Scored quotes, those with a failed prediction included."),
    count("n_failed", "Failed predictions. The errors are over the others."),
)
_SUM_SQUARED_ERROR = number("sum_squared_error", "The sum of squared errors of volatility.")
_MAX_ERROR = number("max_error", "The largest absolute error of volatility.")
_SPREAD_COUNTS = (
    count("n_with_spread", "Priced quotes that have a bid and an ask."),
    count("n_inside_spread", "Those priced between the two."),
)
_DAYS_BUCKET = text("days_bucket", "Days to expiry: 0-60, 60-180, 180-365 or 365+.")

CV_ERRORS = Table(
    "cv_errors",
    "Scored quotes, each predicted by a fit without its strike, its expiry or its wing.",
    (
        *(*c.CONTRACT, c.METHOD, _PROTOCOL, c.TAU, c.MONEYNESS, c.IV, c.PREDICTED_IV),
        number("price_error", "The European price at predicted_iv minus that at iv."),
        flag("inside_spread", "Whether the prediction is between bid and ask; NULL without them."),
        *(c.IS_EDGE, _IS_DELTA_10),
    ),
)

CV_PARTIALS = Table(
    "cv_partials",
    "Each date's cv_errors as counts, sums and histograms, which add up to cv_summary.",
    (
        *(c.DATE, c.METHOD, _PROTOCOL, *_BUCKETS, c.IS_EDGE, *_COUNTS),
        number("sum_error", "The sum of predicted_iv minus iv."),
        number("sum_abs_error", "The sum of its absolute values."),
        _SUM_SQUARED_ERROR,
        *(_MAX_ERROR, *_SPREAD_COUNTS),
        Column("bin_errors", "DOUBLE[]", "The middles of logarithmic bins of the absolute error."),
        Column("bin_counts", "BIGINT[]", "The number of errors in each of those bins."),
        _IS_DELTA_10,
    ),
)

CV_SUMMARY = Table(
    "cv_summary",
    "Cross-validation errors over all dates, for every combination of buckets. They are in "
    "annualised volatility, and `all` marks a total.",
    (
        *(c.METHOD, _PROTOCOL),
        *(each.meaning(f"{each.description} Or all.") for each in _BUCKETS),
        text(
            "scope",
            "all; interior, without the lowest and highest strike of each expiry; or delta_10, "
            "the quotes with an absolute delta of at least 0.1.",
        ),
        *_COUNTS,
        number("rmse", "The root mean squared error of volatility."),
        number("mae", "The mean absolute error of volatility."),
        number("bias", "The mean of predicted_iv minus iv."),
        number("sd", "The standard deviation of the error of volatility."),
        *(
            number(f"q{level:02}", f"The {level}% quantile of the absolute error, to within 1%.")
            for level in (5, 25, 50, 75, 95)
        ),
        _MAX_ERROR,
        number("inside_spread", "The share of predictions between bid and ask, 0 to 1."),
    ),
    daily=False,
)

CV_DAILY = Table(
    "cv_daily",
    "Each date's sum of squared cross-validation errors, for standard errors across dates.",
    (c.DATE, c.METHOD, _PROTOCOL, c.ASSET_CLASS, *_COUNTS, _SUM_SQUARED_ERROR),
    daily=False,
)

PRICING_ERRORS = Table(
    "pricing_errors",
    "How each date's quotes are priced by that date's surface and by earlier ones, as sums.",
    (
        *(c.DATE, c.SYMBOL, c.METHOD),
        count("lag", "The age of the surface in dates with quotes: 0, 1 or 5."),
        text("side_bucket", "call, center or put, as ln(F/K)/sqrt(tau) passes -0.1 and 0.1."),
        _DAYS_BUCKET,
        count("n", "Scored quotes, those that could not be priced included."),
        count("n_failed", "Those that could not be priced. The sums are over the others."),
        number("sum_squared_iv_error", "The sum of squared errors of volatility."),
        number("sum_squared_price_error", "The sum of squared errors of price."),
        number("sum_abs_price_error", "The sum of absolute errors, in the quote currency."),
        number("sum_relative_price_error", "The sum of absolute errors of price over the mid."),
        *_SPREAD_COUNTS,
    ),
)

SMOOTHNESS = Table(
    "smoothness",
    "How much each smile bends (Ulrich and Walther 2020, equation 7).",
    (
        *(c.DATE, c.SYMBOL, c.METHOD, c.TAU),
        number("range_volatility", "The annualised volatility that sets the range of moneyness."),
        text("range_source", "Where that came from: closes, or atm without enough of them."),
        number("smoothness", "The sum of squared second derivatives; lower is smoother."),
        flag("is_positive", "Whether the volatility stays above zero over that range."),
    ),
)

SKEW_SLOPES = Table(
    "skew_slopes",
    "Observed and fitted slopes of each wing, as sums over expiries (François et al. 2022, 3.4).",
    (
        *(c.DATE, c.SYMBOL, c.METHOD, c.OPTION_TYPE, _DAYS_BUCKET),
        count("n", "Expiries, those without a fitted slope included."),
        count("n_failed", "Those without one. The sums are over the others."),
        number("sum_observed_slope", "Of the quoted volatility against ln(F/K)/sqrt(tau)."),
        number("sum_fitted_slope", "Of the surface's volatility against the same."),
    ),
)

NEXT_TRADE_ERRORS = Table(
    "next_trade_errors",
    "Each trade's volatility, predicted from the trades just before it (Ulrich and Walther 2020).",
    (
        *(*c.CONTRACT, TRADE_TIME),
        text("predictor", "The method that was fitted to the earlier trades."),
        count("n_trades", "How many earlier trades, at distinct strikes, it was given."),
        *(c.TAU, c.MONEYNESS, c.IV, c.PREDICTED_IV),
        c.IS_EDGE.meaning("Whether the strike lies outside those of the earlier trades."),
    ),
)
