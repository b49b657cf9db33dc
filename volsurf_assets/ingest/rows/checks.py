"""Checks of a table as a whole, which no single row can fail."""

import zlib

import numpy as np
import pyarrow as pa

from volsurf_assets.ingest import limits
from volsurf_assets.ingest.columns import distinct
from volsurf_assets.ingest.errors import UnreadableFile, excerpt
from volsurf_assets.ingest.fields import key
from volsurf_assets.ingest.layouts.sheet_reading import SheetReading
from volsurf_core.numerics.arrays import Floats

_FAR = 8.0
"""A chain has a strike within this factor of its spot, even after a crash."""
_PARITY_ROWS = 5000
_FAULTS_SEARCHED = 1000
_BUCKET_BITS = 20


class RowCounter:
    """Enforces the limits on the rows of one symbol and date.

    A file may hold tens of millions of such pairs, so they are hashed into a fixed number of
    counters. A collision adds one chain to another, which is far from the limits.
    """

    def __init__(self) -> None:
        self._by_day = np.zeros(1 << _BUCKET_BITS, dtype=np.int32)
        self._by_time = np.zeros(1 << _BUCKET_BITS, dtype=np.int32)

    def add(self, rows: pa.Table) -> None:
        names, codes = distinct(rows["symbol"].combine_chunks())
        symbols = np.array([zlib.crc32(name.encode()) for name in names], dtype=np.uint64)[codes]
        days = _mix(_mix(symbols, np.uint64(0)), rows["date"].to_numpy().view(np.uint64))
        self._count(self._by_day, days, limits.ROWS_PER_DAY, rows, "rows")
        if "quote_time" in rows.column_names:
            times = _mix(days, rows["quote_time"].to_numpy().view(np.uint64))
            self._count(
                self._by_time, times, limits.QUOTES_PER_SNAPSHOT, rows, "quotes at one time"
            )

    @staticmethod
    def _count(counts: np.ndarray, keys: np.ndarray, limit: int, rows: pa.Table, what: str) -> None:
        buckets = (keys >> np.uint64(64 - _BUCKET_BITS)).astype(np.intp)
        np.add.at(counts, buckets, np.int32(1))
        if (over := np.flatnonzero(counts[buckets] > limit)).size:
            symbol, day = rows["symbol"][over[0]].as_py(), rows["date"][over[0]].as_py()
            raise UnreadableFile(
                f"more than {limit:,} {what} for {excerpt(symbol)} on {day}, which is the limit; "
                "check the columns of symbols and dates, or export one snapshot a day"
            )


def _mix(keys: np.ndarray, values: np.ndarray | np.uint64) -> np.ndarray:
    """Fibonacci hashing (Knuth, The Art of Computer Programming, 6.4)."""
    return ((keys >> np.uint64(32)) ^ keys ^ values) * np.uint64(0x9E3779B97F4A7C15)


def check_one_table(unreadable: pa.Table, reading: SheetReading) -> None:
    """Refuse a second header, unless it merely repeats the first, as in files joined end to end."""
    header = [name for name in map(key, reading.sheet.header) if name]
    has_title_facts = reading.constants.keys() != reading.layout.constants.keys()
    for row in unreadable[:_FAULTS_SEARCHED].to_pylist():
        names = [
            name for name in map(key, row["text"].split(reading.sheet.delimiter or ",")) if name
        ]
        # The text of a long row is cut, perhaps within its last name.
        is_repeat = names[:-1] == header[: len(names) - 1] and not has_title_facts
        if len(set(names) & set(header)) >= 3 and not is_repeat:
            raise UnreadableFile(
                f"a second table starts on line {row['line']}, with a title or columns of its own; "
                "save each table as a file"
            )


def note_expired(rows: pa.Table, reading: SheetReading) -> None:
    """Point out dates that cannot both be right."""
    dates, expiries = rows["date"].to_numpy(), rows["expiry"].to_numpy()
    if 2 * len(expired := np.flatnonzero(expiries < dates)) > len(rows):
        reading.note(
            f"most options expire before they are quoted, such as {expiries[expired[0]]} before "
            f"{dates[expired[0]]}; check the dates"
        )


def note_one_sided(rows: pa.Table, reading: SheetReading) -> None:
    """Point out quotes that give no forward by themselves."""
    has_spot = rows["spot"].null_count < len(rows)
    if reading.is_one_chunk and not has_spot and len(rows["option_type"].unique()) == 1:
        reading.note(
            "there is one type of option and no spot, so no forward follows from this file alone; "
            "pass --spot, or ingest closes or the other type too"
        )


def check_strikes(rows: pa.Table, reading: SheetReading) -> None:
    """Refuse strikes in another unit than the spot or, without a spot, than the prices."""
    if reading.layout.trusts_strikes:
        return
    problem = _against_spot(rows, reading)
    if problem is None and rows["spot"].null_count == len(rows) and "price" in rows.column_names:
        problem = _against_parity(rows[:_PARITY_ROWS])
    if problem is not None:
        divisor = reading.strike_divisor or 1
        divided = f" after division by {divisor:g}" if divisor != 1 else ""
        raise UnreadableFile(
            f"{problem}{divided}; if the strikes are in another unit, such as times 1000, "
            "set strike_divisor in a [layouts.NAME] section of volsurf.toml"
        )


def _against_spot(rows: pa.Table, reading: SheetReading) -> str | None:
    strike, spot = rows["strike"].to_numpy(), rows["spot"].to_numpy()
    known = np.flatnonzero((strike > 0) & (spot > 0))
    names, codes = distinct(rows["symbol"].combine_chunks())
    is_near = np.abs(np.log(strike[known]) - np.log(spot[known])) < np.log(_FAR)
    counts = np.bincount(codes[known], minlength=len(names))
    is_off = np.bincount(codes[known], is_near, len(names)) < counts / 10
    off = known[is_off[codes[known]]]
    if len(off) == 0:
        return None
    at = off[len(off) // 2]
    problem = (
        f"strikes of {excerpt(names[codes[at]])} such as {strike[at]:.10g} cannot belong to "
        f"its spot of {spot[at]:.10g}"
    )
    if 2 * len(off) > len(known):
        return problem
    reading.note(f"{problem}; check that symbol's rows", topic="strikes")
    return None


def _against_parity(rows: pa.Table) -> str | None:
    """Put minus call rises with the strike at the rate of the discount factor, about 1."""
    middle = rows["bid"].to_numpy() / 2 + rows["ask"].to_numpy() / 2
    price = np.where(np.isnan(middle), rows["price"].to_numpy(), middle)
    types, type_codes = distinct(rows["option_type"].combine_chunks())
    is_put = np.array([each == "P" for each in types])[type_codes]
    smile = [distinct(rows[name].combine_chunks())[1] for name in ("symbol", "date", "expiry")]
    strike = rows["strike"].to_numpy()
    order = np.lexsort((is_put, strike, *smile))
    order = order[(price[order] > 0) & (strike[order] > 0)]
    calls, puts = order[:-1], order[1:]
    is_pair = (is_put[puts] > is_put[calls]) & _same([strike, *smile], calls, puts)
    calls, puts = calls[is_pair], puts[is_pair]
    gaps: Floats = np.diff(strike[calls])
    is_step = _same(smile, calls[:-1], calls[1:]) & (gaps > 0)
    if is_step.sum() < 4:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        slope = np.median(np.diff(price[puts] - price[calls])[is_step] / gaps[is_step])
        if not (0 < slope < 0.02 or slope > 50):
            return None
        ratio = float(f"{1 / slope:.2g}")
    return f"by put-call parity, the strikes are {ratio:g} times what the prices imply"


def _same(keys: list[np.ndarray], these: np.ndarray, those: np.ndarray) -> np.ndarray:
    return np.all([each[these] == each[those] for each in keys], axis=0)
