"""Symbols, option roots, and the conventions of the market on which each trades."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import time
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

Exercise = Literal["european", "american"]
Settlement = Literal["AM", "PM"]
AssetClass = Literal["index", "stock"]


@dataclass(frozen=True)
class SymbolSettings:
    """What is known of one symbol's options. A field left out keeps its usual value."""

    exercise: Exercise | None = None
    """Overrides the file. Usually american, and european for an index."""
    settlement: Settlement | None = None
    """Overrides the file. Usually PM, and AM for the monthly options of an index."""
    asset_class: AssetClass | None = None
    """Usually stock, and index if the options are European. An index gets a volatility index,
    and its European options give the interest rates."""
    currency: str | None = None
    """Selects the rates curve. Usually USD."""
    timezone: str | None = None
    """IANA name of the zone of the times below. Usually America/New_York."""
    calendar: str | None = None
    """Trading days: a name of exchange-calendars, or "24/7". Usually XNYS."""
    close: time | None = None
    """Time of quotes that carry none. Usually 16:00, and 16:15 for a US index."""
    am_settlement: time | None = None
    """When an AM option settles. Usually 09:30."""
    pm_settlement: time | None = None
    """When a PM option settles. Usually 16:00."""

    def __post_init__(self) -> None:
        choices = {
            "exercise": ("european", "american"),
            "settlement": ("AM", "PM"),
            "asset_class": ("index", "stock"),
        }
        for name, allowed in choices.items():
            if (value := getattr(self, name)) not in (None, *allowed):
                raise ValueError(f"{name} must be {' or '.join(allowed)}, not {value!r}")
        for name in ("close", "am_settlement", "pm_settlement"):
            value = getattr(self, name)
            if value is not None and (not isinstance(value, time) or value.tzinfo):
                raise ValueError(f"{name} must be a datetime.time without a zone, not {value!r}")
        if self.currency is not None and not re.fullmatch("[A-Z]{3,5}", self.currency):
            raise ValueError(f"currency must be a code such as USD or EUR, not {self.currency!r}")
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (ZoneInfoNotFoundError, ValueError, OSError):
                raise ValueError(
                    f"timezone must be an IANA name such as Europe/Berlin, not {self.timezone!r}"
                ) from None


@dataclass(frozen=True)
class Conventions:
    """The fields of `SymbolSettings`, all known. The defaults are those of a US stock."""

    exercise: Exercise = "american"
    settlement: Settlement = "PM"
    asset_class: AssetClass = "stock"
    currency: str = "USD"
    timezone: str = "America/New_York"
    calendar: str = "XNYS"
    close: time = time(16)
    am_settlement: time = time(9, 30)
    pm_settlement: time = time(16)


_US_STOCK = Conventions()
_OTHER_INDEX = Conventions("european", "PM", "index")
_US_AM = Conventions("european", "AM", "index", close=time(16, 15))
_US_PM = replace(_US_AM, settlement="PM")
_EUREX = Conventions(
    "european", "PM", "index", "EUR", "Europe/Berlin", "XEUR", time(17, 30), time(12), time(12)
)

INDICES: Mapping[str, Conventions] = {
    **dict.fromkeys(("SPX", "NDX", "RUT", "DJX", "VIX", "MNX", "RUI"), _US_AM),
    **dict.fromkeys(("XSP", "XND", "XEO", "MRUT", "MXEA", "MXEF"), _US_PM),
    "OEX": replace(_US_PM, exercise="american"),
    "SX5E": _EUREX,
    "GDAXI": replace(_EUREX, am_settlement=time(13), pm_settlement=time(13)),
}
"""The indices that need no settings, with the conventions of their standard options."""

INDEX_ROOTS: Mapping[str, tuple[str, Settlement]] = {
    **{symbol: (symbol, usual.settlement) for symbol, usual in INDICES.items()},
    "SPXW": ("SPX", "PM"),
    "SPXQ": ("SPX", "PM"),
    "SPXPM": ("SPX", "PM"),
    "NDXP": ("NDX", "PM"),
    "RUTW": ("RUT", "PM"),
    "RUTQ": ("RUT", "PM"),
    "DJXW": ("DJX", "PM"),
    "VIXW": ("VIX", "AM"),
    "OESX": ("SX5E", "PM"),
    "ODAX": ("GDAXI", "PM"),
}
"""The symbol and settlement of each root of an index option."""

OPTIONS_ON_FUTURES = frozenset({"VIX"})
"""Indices that cannot be held, so that no cost of carry ties their forwards to the spot."""

_ALIASES = {"GSPC": "SPX", "INX": "SPX", "STOXX50E": "SX5E"}
_MARKED_INDEX = re.compile(r"[\^_$.]([A-Z][A-Z0-9]*)(?:\.X)?")
_ADJUSTED_ROOT = re.compile(r"([A-Z]{1,5})[1-9]")


def normalise_symbol(text: str) -> str:
    """The one spelling of a symbol: `^SPX`, `_SPX`, `$SPX`, `^GSPC` and `spxw` are all SPX.

    Tickers are put in capitals. Text that does not look like a ticker is only trimmed.
    """
    text = text.strip()
    if not re.fullmatch(r"[\^_$.]?[A-Za-z][A-Za-z0-9]*([./-][A-Za-z]+)?", text):
        return text
    symbol = text.upper()
    if marked := _MARKED_INDEX.fullmatch(symbol):
        symbol = _ALIASES.get(marked[1], marked[1])
    return INDEX_ROOTS[symbol][0] if symbol in INDEX_ROOTS else symbol


def symbol_of_root(root: str) -> str:
    """The underlying of an option root: SPX for SPXW, and AMD for the adjusted AMD1."""
    symbol = normalise_symbol(root)
    adjusted = _ADJUSTED_ROOT.fullmatch(symbol)
    return adjusted[1] if adjusted else symbol


def is_adjusted(root: str) -> bool:
    """Whether the root marks a contract on something other than 100 shares of one stock.

    After a split, merger or special dividend the clearing house appends a digit to the root.
    """
    return _ADJUSTED_ROOT.fullmatch(root.strip().upper()) is not None


def conventions(
    symbol: str, overrides: Mapping[str, SymbolSettings], is_european: bool = False
) -> Conventions:
    """The user's settings for the symbol, else those of a known index, else of a US stock.

    An unknown symbol is taken for an index if its options are European, and the reverse.
    `is_european` is what its file says.
    """
    given = settings_of(symbol, overrides)
    if given.exercise is not None:
        is_european = given.exercise == "european"
    is_index = is_european or given.asset_class == "index"
    usual = INDICES.get(symbol, _OTHER_INDEX if is_index else _US_STOCK)
    if given is _NO_SETTINGS:
        return usual
    values = {field.name: getattr(given, field.name) for field in fields(given)}
    return replace(usual, **{name: value for name, value in values.items() if value is not None})


def settings_of(symbol: str, overrides: Mapping[str, SymbolSettings]) -> SymbolSettings:
    """The user's settings for the symbol, under any of its spellings."""
    if symbol in overrides:
        return overrides[symbol]
    spelt_otherwise = (each for name, each in overrides.items() if normalise_symbol(name) == symbol)
    return next(spelt_otherwise, _NO_SETTINGS)


_NO_SETTINGS = SymbolSettings()
