"""Places a moment in its market: the local time, and the trading day whose prices it shows."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import time
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa

from volsurf_assets.ingest.columns import distinct
from volsurf_assets.ingest.errors import UnreadableFile
from volsurf_assets.ingest.rows.cells import Moments
from volsurf_core.market.markets import Conventions
from volsurf_core.market.symbols import SymbolSettings, conventions
from volsurf_core.numerics.arrays import Bools

NO_TIME = np.datetime64("NaT", "us")


class Markets:
    """The market of each row, by its symbol."""

    def __init__(self, symbols: pa.Array, overrides: Mapping[str, SymbolSettings]) -> None:
        self._symbols, self._overrides = symbols, overrides

    def __iter__(self) -> Iterator[tuple[Conventions, Bools]]:
        names, codes = distinct(self._symbols)
        markets = [conventions(name, self._overrides) for name in names]
        for market in dict.fromkeys(markets):
            yield market, np.array([each == market for each in markets])[codes]

    def local(self, moments: Moments, zone: str | None) -> np.ndarray:
        """Times in each market's zone. Those without an offset are in `zone`, or already local."""
        is_naive = np.isnat(moments.offset)
        if zone is None and is_naive.all():
            return moments.wall
        utc = moments.wall - moments.offset
        if zone is not None:
            # The hour that repeats in autumn is taken as standard time.
            stated = pd.DatetimeIndex(moments.wall).tz_localize(
                zone, ambiguous=np.zeros(len(utc), dtype=np.bool_), nonexistent="shift_forward"
            )
            utc = np.where(is_naive, stated.tz_convert(None).to_numpy("M8[us]"), utc)
        local = moments.wall.copy()
        for market, rows in self:
            rows = rows & ~np.isnat(utc)
            local[rows] = _in_zone(pd.DatetimeIndex(utc[rows], tz="UTC"), market.timezone)
        return local

    def days(self, moments: Moments) -> np.ndarray:
        """The local date of a moment; a date without a time of day is as written."""
        is_placed = moments.has_clock & ~np.isnat(moments.offset)
        if not is_placed.any():
            return moments.days
        return np.where(is_placed, self.local(moments, None).astype("M8[D]"), moments.days)

    def sessions(self, stamps: np.ndarray, has_clock: Bools) -> tuple[np.ndarray, np.ndarray]:
        """The trading day that a download at each local time shows, and its time if it was open."""
        days, times = stamps.astype("M8[D]"), np.where(has_clock, stamps, NO_TIME)
        for market, rows in self:
            rows = rows & ~np.isnat(stamps)
            if market.calendar != "24/7" and rows.any():
                days[rows], times[rows] = _last_session(market, days[rows], times[rows])
        return days, times


@dataclass(frozen=True)
class _Schedule:
    days: np.ndarray
    opens: np.ndarray


def _last_session(
    market: Conventions, days: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    years = days.min().item().year, days.max().item().year
    schedule = _schedule(market.calendar, market.timezone, *years)
    at = np.searchsorted(schedule.days, days, side="right") - 1
    at -= times < schedule.opens[at]
    sessions = np.where(at >= 0, schedule.days[at], days)
    is_open = (sessions == days) & (times <= days + _since_midnight(market.close))
    return sessions, np.where(is_open, times, NO_TIME)


@lru_cache(maxsize=64)
def _schedule(name: str, zone: str, first_year: int, last_year: int) -> _Schedule:
    import exchange_calendars

    try:
        calendar = exchange_calendars.get_calendar(
            name, start=f"{first_year - 1}-12-01", end=f"{last_year}-12-31"
        )
    except (exchange_calendars.errors.CalendarError, ValueError) as error:
        raise UnreadableFile(
            f"the trading days of {first_year} to {last_year} are not known ({error}); set the "
            'symbol\'s calendar in volsurf.toml to a name such as XNYS, or to "24/7"'
        ) from None
    opens = _in_zone(pd.DatetimeIndex(calendar.opens), zone)
    return _Schedule(calendar.sessions.to_numpy().astype("M8[D]"), opens)


def _in_zone(instants: pd.DatetimeIndex, zone: str) -> np.ndarray:
    return instants.tz_convert(zone).tz_localize(None).to_numpy("M8[us]")


def _since_midnight(clock: time) -> np.timedelta64:
    return np.timedelta64(3600 * clock.hour + 60 * clock.minute + clock.second, "s")
