"""Rows of quotes and of trades."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from volsurf_assets.ingest.columns import as_text, distinct, is_null, spread
from volsurf_assets.ingest.errors import UnreadableFile
from volsurf_assets.ingest.fields import SIDES
from volsurf_assets.ingest.rows.cells import Cells
from volsurf_assets.ingest.rows.sessions import Markets
from volsurf_assets.ingest.rows.timing import quote_times, trade_times
from volsurf_assets.ingest.rows.underlyings import symbols_and_roots
from volsurf_assets.ingest.values.cboe import as_osi, is_of_one_exchange
from volsurf_assets.ingest.values.contracts import (
    exercise_of,
    option_type_of,
    series_of,
    settlement_of,
)
from volsurf_assets.ingest.values.names import option_type_in
from volsurf_core.market.symbols import is_adjusted
from volsurf_core.numerics.arrays import Floats


def quote_rows(cells: Cells) -> pa.Table:
    """A quote for each row, or a call and then a put where a row holds both."""
    reading = cells.reading
    prefixes = [
        f"{side}_"
        for side in SIDES
        if any(reading.has(f"{side}_{field}") for field in ("bid", "ask", "price", "mid", "last"))
    ]
    if reading.has("bid") and "call_bid" not in reading.match.positions:
        prefixes = []
    shared, symbols, markets = _contracts(cells, prefixes[0] if prefixes else "")
    days, times = quote_times(cells, markets, shared["expiry"])
    cells.require(days, "date")
    shared |= {"date": days, "quote_time": times, "secid": cells.identifiers("security_id")}
    if not prefixes:
        return cells.table(shared | {"option_type": _types(cells, symbols)} | _prices(cells, ""))
    sides = [
        shared | {"option_type": pa.repeat(SIDES[prefix[:-1]], cells.size)} | _prices(cells, prefix)
        for prefix in prefixes
    ]
    return cells.table(*sides)


def trade_rows(cells: Cells) -> pa.Table:
    columns, symbols, markets = _contracts(cells, "")
    times = trade_times(cells, markets, columns["expiry"])
    cells.require(times, "time")
    price = cells.numbers("trade_price" if cells.reading.has("trade_price") else "price")
    cells.require(price, "price")
    columns |= {"date": times.astype("M8[D]"), "trade_time": times, "price": price}
    columns |= {"option_type": _types(cells, symbols), "size": cells.numbers("size")}
    return cells.table(columns | _bid_and_ask(cells, ""))


class _OsiSymbols:
    """The parts of a column of contract symbols, null where a cell is not an OSI symbol."""

    def __init__(self, column: pa.Array) -> None:
        self._column = as_text(column)
        # Without their strikes, few symbols are distinct.
        texts, self._codes = distinct(pc.ascii_rtrim(self._column, "0123456789. \t\0"))
        self._series = [series_of(text) for text in texts]

    def part(self, name: str, kind: pa.DataType | None = None) -> pa.Array:
        return spread([each and getattr(each, name) for each in self._series], self._codes, kind)

    def strikes(self, count: int | None = None, *, may_be_short: bool = False) -> Floats:
        """Of the first rows, or of all. Only the standard eight digits are surely thousandths."""
        pattern = rf"\d{{6}}[CPcp](?P<strike>\d{{{1 if may_be_short else 8},8}})\s*$"
        digits = pc.extract_regex(self._column[:count], pattern)
        return digits.flatten()[0].cast(pa.float64()).to_numpy(zero_copy_only=False) / 1000


def _contracts(cells: Cells, prefix: str) -> tuple[dict[str, Any], _OsiSymbols, Markets]:
    """The columns that a row's call and put share, but for its date and time."""
    reading = cells.reading
    contract = f"{prefix}contract" if reading.has(f"{prefix}contract") else "contract"
    written = cells.raw(contract)
    if reading.layout.is_cboe_table:
        cells.reject(is_of_one_exchange(written), "the quote of a single exchange")
        written = as_osi(written)
    osi = _OsiSymbols(written)
    roots = pc.coalesce(osi.part("root"), cells.text("root", _root))
    _exclude(cells, roots)
    symbols, roots = symbols_and_roots(cells, roots)
    markets = Markets(symbols, reading.settings.symbols)
    expiry = markets.days(cells.moments("expiry"))
    if np.isnat(expiry).any():
        listed = osi.part("expiry", pa.date32()).to_numpy(zero_copy_only=False)
        expiry = np.where(np.isnat(expiry), listed, expiry)
    cells.reject(expiry < np.datetime64("1950"), "is not a date", "expiry")
    if not reading.has("expiry"):
        cells.reject(np.isnat(expiry), "is not an OSI symbol", contract)
    cells.require(expiry, "expiry")
    if reading.has("strike"):
        strike = cells.numbers("strike")
        strike = strike / _strike_divisor(cells, strike, osi)
    else:
        strike = osi.strikes()
        cells.reject(np.isnan(strike), "does not end in a strike of eight digits", contract)
    columns = {
        "symbol": symbols,
        "root": roots,
        "market": pa.repeat(pa.scalar(reading.hints.market, pa.string()), cells.size),
        "expiry": expiry,
        "strike": strike,
        "settlement": cells.choice("settlement", settlement_of, "AM or PM"),
        "exercise": cells.choice("exercise", exercise_of, "european or american"),
        "spot": _spot(cells, symbols),
    }
    return columns, osi, markets


def _exclude(cells: Cells, roots: pa.Array) -> None:
    for rule in cells.reading.layout.exclusions:
        codes = [f"{code}{ending}" for code in rule.codes for ending in ("", ".0", ",0")]
        flagged = pc.is_in(cells.text(rule.column), pa.array(codes)).to_numpy(zero_copy_only=False)
        if rule.spares_adjusted_roots and flagged.any():
            names, positions = distinct(roots)
            flagged &= ~np.array([is_adjusted(name) for name in names])[positions]
        cells.reject(flagged, rule.reason)


def _root(text: str) -> str | None:
    return text.upper().lstrip("^_$.") or None


def _strike_divisor(cells: Cells, strike: Floats, osi: _OsiSymbols) -> float:
    """The user's, else what the contract symbols prove, else the vendor's."""
    reading = cells.reading
    if reading.strike_divisor is None:
        divisor, source = reading.layout.strike_divisor or 1.0, f"the layout {reading.layout.name}"
        listed = osi.strikes(100, may_be_short=reading.layout.has_short_symbols)
        known = (listed > 0) & (strike[:100] > 0)
        if known.any() and not reading.layout.trusts_strikes:
            ratio = np.median(strike[:100][known] / listed[known])
            for scale in (0.001, 1.0, 100.0, 1000.0):
                if abs(ratio / scale - 1) < 1e-3 and scale != divisor:
                    divisor, source = scale, "the contract symbols"
        if divisor != 1:
            reading.note(f"strikes are divided by {divisor:g}, going by {source}")
        reading.strike_divisor = divisor
    return reading.strike_divisor


def _types(cells: Cells, osi: _OsiSymbols) -> pa.Array:
    reading = cells.reading
    if not reading.has("option_type") and not reading.has("contract"):
        named = option_type_in(reading.sheet.tab or "") or option_type_in(reading.path.name)
        if named is None:
            raise UnreadableFile(
                "nothing tells calls from puts; add a column option_type, "
                "or put calls or puts in the file's name"
            )
        reading.note(f"all options are {'calls' if named == 'C' else 'puts'}, going by the name")
        return pa.repeat(named, cells.size)
    types = cells.choice("option_type", option_type_of, "a call or a put")
    listed = osi.part("option_type")
    if listed.null_count < cells.size:
        differ = pc.not_equal(types, listed).fill_null(False).to_numpy(zero_copy_only=False)
        cells.reject(differ, "contradicts the contract symbol", "option_type")
        types = pc.coalesce(types, listed)
    cells.reject(is_null(types), "no option type")
    return types


def _spot(cells: Cells, symbols: pa.Array) -> Floats:
    reading = cells.reading
    spot = _positive(cells.numbers("spot"))
    if reading.has("spot_bid"):
        middle = _positive(cells.numbers("spot_bid")) / 2 + _positive(cells.numbers("spot_ask")) / 2
        spot = np.where(np.isnan(spot), middle, spot)
    if reading.hints.spot is None or not (lacking := np.isnan(spot) & ~cells.rejected()).any():
        return spot
    reading.given_spot.update(symbols.filter(lacking).unique().to_pylist())
    if len(reading.given_spot) > 1:
        raise UnreadableFile("--spot is one price, but the file has several symbols; leave it out")
    return np.where(lacking, reading.hints.spot, spot)


def _prices(cells: Cells, prefix: str) -> dict[str, Floats]:
    reading = cells.reading
    price = f"{prefix}price"
    if not reading.has(f"{prefix}bid"):
        price = next(filter(reading.has, (price, f"{prefix}mid", f"{prefix}last")), price)
        caution = "; last trades may be stale" if price.endswith("last") else ""
        reading.note(f"no bid and ask, so prices come from {reading.column_name(price)}{caution}")
    return _bid_and_ask(cells, prefix) | {
        "price": cells.numbers(price),
        "volume": cells.numbers(f"{prefix}volume"),
        "open_interest": cells.numbers(f"{prefix}open_interest"),
    }


def _bid_and_ask(cells: Cells, prefix: str) -> dict[str, Floats]:
    bid, ask = cells.numbers(f"{prefix}bid"), cells.numbers(f"{prefix}ask")
    if cells.reading.layout.zero_is_missing:
        # Under an ask, a bid of zero is a real quote.
        bid, ask = np.where((bid == 0) & (ask == 0), np.nan, bid), np.where(ask == 0, np.nan, ask)
    return {"bid": bid, "ask": ask}


def _positive(numbers: Floats) -> Floats:
    return np.where(numbers > 0, numbers, np.nan)
