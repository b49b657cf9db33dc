"""Columns that mean the same in every table that has them."""

from volsurf_assets.warehouse.table import Column


def number(name: str, description: str) -> Column:
    return Column(name, "DOUBLE", description)


def count(name: str, description: str) -> Column:
    return Column(name, "BIGINT", description)


def text(name: str, description: str) -> Column:
    return Column(name, "VARCHAR", description)


def flag(name: str, description: str) -> Column:
    return Column(name, "BOOLEAN", description)


DATE = Column("date", "DATE", "The trading day.")
SYMBOL = text("symbol", "The underlying's ticker; SPXW and ^SPX are SPX.")
EXPIRY = Column("expiry", "DATE", "The expiry date, as listed.")
SETTLEMENT = text("settlement", "AM (at the open) or PM (at the close).")
STRIKE = number("strike", "The strike, in the quote currency.")
OPTION_TYPE = text("option_type", "C for a call, P for a put.")
CONTRACT = (DATE, SYMBOL, EXPIRY, SETTLEMENT, STRIKE, OPTION_TYPE)

METHOD = text("method", "The name of the method or preset that fitted the surface.")
ROOT = text("root", "The option's root symbol, such as SPXW.")
EXERCISE = text("exercise", "european or american.")
CURRENCY = text("currency", "The quote currency, such as USD.")
ASSET_CLASS = text("asset_class", "index or stock.")
SECTOR = text("sector", "The stock's sector.")
SOURCE_FILE = text("source_file", "The file that the row came from, as in source_files.path.")
BID = number("bid", "The bid, in the quote currency.")
ASK = number("ask", "The ask, in the quote currency.")
VOLUME = number("volume", "Contracts traded that day.")
OPEN_INTEREST = number("open_interest", "Contracts outstanding.")
SPOT = number("spot", "The underlying's price, in the quote currency.")
TAU = number("tau", "Time to settlement, in years of 365 days.")
DAYS = count("days", "The constant maturity, in calendar days.")
RATE = number("rate", "The zero rate: an annual decimal, continuously compounded.")
DISCOUNT = number("discount", "The discount factor to settlement.")
FORWARD = number("forward", "The forward price, in the quote currency.")
DIVIDEND_YIELD = number("dividend_yield", "An annual decimal, continuously compounded.")
MONEYNESS = number("moneyness", "Strike over forward.")
IV = number("iv", "The market's implied volatility, an annualised decimal.")
IS_OTM = flag("is_otm", "Whether the option is out of the money, against the forward.")
IS_EDGE = flag("is_edge", "Whether the strike is the lowest or highest of its expiry.")
PREDICTED_IV = number("predicted_iv", "The predicted volatility, annualised; NULL if it failed.")
MATURITY_BUCKET = text("maturity_bucket", "short (under 30 days), medium (to 365) or long.")
MONEYNESS_BUCKET = text("moneyness_bucket", "left (under 0.95), center or right (over 1.05).")
VOLUME_BUCKET = text(
    "volume_bucket",
    "low, medium or high: a stock's option volume against that day's quartiles across stocks.",
)
