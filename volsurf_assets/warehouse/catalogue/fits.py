"""The tables of fitted surfaces, and of what they imply on each date."""

from volsurf_assets.warehouse.catalogue import columns as c
from volsurf_assets.warehouse.catalogue.columns import count, flag, number, text
from volsurf_assets.warehouse.table import Column, Table

_FITTED_IV = number("fitted_iv", "The surface's volatility, an annualised decimal.")
GRID_POINT = (
    c.DAYS,
    number("delta", "The Black-Scholes delta in percent, as in OptionMetrics; negative for puts."),
    c.OPTION_TYPE,
)
SKEWNESS = number("skewness", "The skewness of the log return.")
_MOMENTS = (
    number("mean", "The mean of the log return ln(S/F), over the whole horizon."),
    number("variance", "The variance of the log return, annualised."),
    number("volatility", "The square root of variance."),
    SKEWNESS,
    number("kurtosis", "The kurtosis of the log return; 3 for a normal distribution."),
    number("swap_volatility", "The strike of a variance swap, as an annualised volatility."),
    number("extrapolated_share", "The share of the variance from beyond the quotes, 0 to 1."),
    *(
        number(f"{name}_se", f"The standard error of {name}; NULL for methods other than arbfree.")
        for name in ("volatility", "skewness", "kurtosis")
    ),
    flag("is_possible", "False where kurtosis < 1 + skewness², which no distribution has."),
)

SURFACES = Table(
    "surfaces",
    "Each fitted surface, with its error on the quotes that it was fitted to.",
    (
        *(c.DATE, c.SYMBOL, c.METHOD),
        text("status", "ok, fallback, or why there is no fit: too_few_quotes, not_converged."),
        count("n_quotes", "The quotes offered to the fit: those out of the money."),
        number("rmse", "The root mean squared error of volatility on those quotes."),
        number("inside_spread", "The share of them priced between bid and ask, 0 to 1."),
        text("state_layout", "JSON that names and shapes the arrays in state."),
        Column("state", "DOUBLE[]", "The fitted arrays, end to end. Warehouse.surface loads them."),
    ),
)

SMILES = Table(
    "smiles",
    "The market's and the surface's volatility at each fitted quote.",
    (*c.CONTRACT, c.METHOD, c.TAU, c.MONEYNESS, c.IV, _FITTED_IV),
)

COEFFICIENTS = Table(
    "coefficients",
    "The parameters of the parametric methods.",
    (
        *(c.DATE, c.SYMBOL, c.METHOD),
        c.TAU.meaning("The expiry in years; NULL for a parameter of the whole surface."),
        text("name", "The parameter, as the method's description names it."),
        number("value", "Its value, in the units of the method's formula."),
    ),
)

SURFACE_GRID = Table(
    "surface_grid",
    "Each surface on the days and deltas of OptionMetrics' standardised surface.",
    (
        *(c.DATE, c.SYMBOL, c.METHOD, *GRID_POINT),
        c.STRIKE.meaning("The strike that has this delta, in the quote currency."),
        c.IV.meaning(_FITTED_IV.description),
        number("price", "The discounted European price, in the quote currency."),
        flag("is_extrapolated", "Whether the point lies beyond the quoted strikes or expiries."),
        number("american_strike", "The strike at which an American option has this delta."),
        number("american_price", "That option's price, at the volatility of its own strike."),
        number("iv_se", "The standard error of iv; NULL for methods other than arbfree."),
    ),
)

MOMENTS = Table(
    "moments",
    "Risk-neutral moments at each listed expiry (Bakshi, Kapadia and Madan 2003).",
    (c.DATE, c.SYMBOL, c.METHOD, c.EXPIRY, c.SETTLEMENT, c.TAU, *_MOMENTS),
)

TERM_MOMENTS = Table(
    "term_moments",
    "The moments at 30, 60, 91, 182 and 365 days, where those lie between listed expiries.",
    (c.DATE, c.SYMBOL, c.METHOD, c.DAYS, c.TAU, *_MOMENTS),
)

VOLATILITY_INDEX = Table(
    "volatility_index",
    "Cboe's VIX recipe on the raw quotes of each index.",
    (c.DATE, c.SYMBOL, number("vix", "The 30-day volatility in percent, as Cboe publishes it.")),
)

ARBITRAGE = Table(
    "arbitrage",
    "Static arbitrage in the quotes and in each surface.",
    (
        *(c.DATE, c.SYMBOL),
        c.METHOD.meaning("The method, or quotes for the market itself."),
        text("kind", "butterfly or calendar."),
        count("n_checks", "The portfolios tested."),
        count("n_violations", "Those that are an arbitrage."),
    ),
)
