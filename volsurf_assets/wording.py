"""Numbers and lists as messages and the report print them."""

import math
from collections.abc import Iterable

UNKNOWN = "–"
ASSET_CLASSES = {"all": "Indices and stocks", "index": "Indices", "stock": "Stocks"}


def counted(n: int, noun: str) -> str:
    """`1 date`, `2,500 dates`."""
    return f"1 {noun}" if n == 1 else f"{n:,} {noun}s"


def listed(names: Iterable[str]) -> str:
    """`a`, `a and b`, `a, b and c`."""
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def span_of_dates(dates: Iterable[str]) -> str:
    """Up to five dates by name, and more as `20 dates from 2026-07-01 to 2026-07-29`."""
    days = sorted(filter(None, dates))
    if len(days) > 5:
        return f"{len(days):,} dates from {days[0]} to {days[-1]}"
    return listed(days) if days else ""


def number(value: float, digits: int = 3) -> str:
    """A number to so many significant digits, and with a real minus sign."""
    if not math.isfinite(value):
        return UNKNOWN
    if 1000 <= abs(value) < 1e7:
        text = f"{value:,.0f}"
    else:
        text = f"{value:#.{digits}g}".removesuffix(".") if value else "0"
    return text.replace("-", "−")


def points(volatility: float) -> str:
    """A decimal volatility, or a difference of two, in percentage points."""
    return number(100 * volatility)


def percent(share: float) -> str:
    """A share, which rounds to 0% or to 100% only if it is so."""
    if math.isnan(share):
        return UNKNOWN
    if 0 < share < 0.0005:
        return "<0.1%"
    return ">99.9%" if 0.9995 <= share < 1 else f"{share:.1%}"


def duration(seconds: float) -> str:
    """`0.4 s`, `12 s`, `3 min 20 s`, `25 min`, `2 h 5 min`."""
    if seconds < 0.95:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    if minutes < 10:
        return f"{minutes} min {rest} s" if minutes else f"{rest} s"
    return f"{minutes} min" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"
