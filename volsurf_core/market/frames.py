"""A user's own DataFrames, checked and brought to the types of the tables."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from volsurf_core.market.symbols import INDEX_ROOTS, normalise_symbol

_SPELLINGS = {
    "option_type": {"c": "C", "call": "C", "calls": "C", "p": "P", "put": "P", "puts": "P"},
    "settlement": {"am": "AM", "pm": "PM"},
    "exercise": {"european": "european", "e": "european", "american": "american", "a": "american"},
}
_NUMBERS = ("strike", "bid", "ask", "price", "volume", "open_interest", "spot")


def as_quotes(raw: pd.DataFrame) -> pd.DataFrame:
    """The quotes with the types of `raw_quotes`, ready for `complete_contracts`."""
    essential = ["date", "symbol", "expiry", "option_type"]
    prices = ["price"] if "price" in raw else ["bid", "ask"]
    _require(raw, "quotes", [*essential, "strike", *prices])
    quotes = raw.reset_index(drop=True)
    for name in essential:
        if quotes[name].hasnans:
            row = raw.index[quotes[name].isna().argmax()]
            raise ValueError(f"the quote at index {row} has no {name}; fill it in or drop the row")

    def text(name: str) -> pd.Series:
        return (
            quotes[name].astype("str") if name in quotes else pd.Series(None, quotes.index, "str")
        )

    def weekly_root(symbol: str) -> str | None:
        root = symbol.strip().upper()
        return root if root in INDEX_ROOTS and root != normalise_symbol(root) else None

    return pd.DataFrame(
        {
            "date": _times(quotes, "date").dt.normalize(),
            "symbol": _mapped(text("symbol"), normalise_symbol),
            "expiry": _times(quotes, "expiry").dt.normalize(),
            "root": text("root").fillna(_mapped(text("symbol"), weekly_root)),
            "source_file": text("source_file"),
            **{name: _spelt(text(name), name, known) for name, known in _SPELLINGS.items()},
            **{name: _floats(quotes, name) for name in _NUMBERS},
            **({"quote_time": _times(quotes, "quote_time")} if "quote_time" in quotes else {}),
        }
    )


def as_curves(curves: pd.DataFrame | None) -> pd.DataFrame:
    """Zero curves as date, currency, tau and rate."""
    if curves is None:
        curves = pd.DataFrame(columns=["date", "tau", "rate"])
    _require(curves, "curves", ["date", "tau", "rate"])
    rate = _floats(curves, "rate")
    if (largest := rate.abs().max()) > 0.5:
        raise ValueError(f"the curves hold a rate of {largest:g}; write 5% as 0.05")
    return pd.DataFrame(
        {
            "date": _times(curves, "date").dt.normalize(),
            "currency": curves.get("currency", "USD"),
            "tau": _floats(curves, "tau"),
            "rate": rate,
        }
    ).dropna()


def as_closes(closes: pd.DataFrame | None) -> pd.DataFrame:
    """Closing prices as date, symbol and close."""
    if closes is None:
        closes = pd.DataFrame(columns=["date", "symbol", "close"])
    _require(closes, "closes", ["date", "symbol", "close"])
    return pd.DataFrame(
        {
            "date": _times(closes, "date").dt.normalize(),
            "symbol": _mapped(closes["symbol"].astype("str"), normalise_symbol),
            "close": _floats(closes, "close"),
        }
    )


def _require(frame: pd.DataFrame, what: str, columns: Sequence[str]) -> None:
    if missing := [name for name in columns if name not in frame]:
        raise ValueError(f"the {what} lack {', '.join(missing)}; they need {', '.join(columns)}")


def _floats(frame: pd.DataFrame, name: str) -> pd.Series:
    """What is not a number is unknown."""
    if name not in frame:
        return pd.Series(np.nan, frame.index)
    return pd.to_numeric(frame[name], errors="coerce").astype(np.float64)


def _times(frame: pd.DataFrame, name: str) -> pd.Series:
    """Times on their own clock. Only ISO text is read, as 03/04/2026 has two meanings."""
    column = frame[name]
    if not pd.api.types.is_datetime64_any_dtype(column):
        try:
            column = pd.to_datetime(column.astype("str"), format="ISO8601")
        except ValueError:
            raise ValueError(
                f"{name} must hold dates, or text such as 2026-07-22; convert it with "
                "pandas.to_datetime"
            ) from None
    return column.dt.tz_localize(None).astype("M8[us]")


def _mapped(column: pd.Series, rule: Callable[[str], str | None]) -> pd.Series:
    """Calls the rule once for each distinct value; a null stays null."""
    codes, values = pd.factorize(column)
    results = pd.array([rule(value) for value in values], dtype="str")
    return pd.Series(results.take(codes, allow_fill=True), column.index)


def _spelt(column: pd.Series, name: str, known: Mapping[str, str]) -> pd.Series:
    def standard(value: str) -> str:
        if (spelling := value.strip().lower()) not in known:
            choices = " or ".join(sorted(set(known.values())))
            raise ValueError(f"{name} must be {choices}, not {value!r}")
        return known[spelling]

    return _mapped(column, standard)
