"""The simulated market's calendar, and what its exchange lists: expiries and strikes."""

from functools import lru_cache

import numpy as np

from volsurf_core.numerics.arrays import Bools, Floats, Ints

MAX_EXPIRIES = 40
QUARTER = 91  # days
_SERIAL_MONTHS = 3
_ROUND_STEPS = np.array([1.0, 2.0, 2.5, 5.0, 10.0])

# A session counts 1, of which the night before it is a part; a closed day counts a little.
_NIGHT, _CLOSED_DAY = 0.35, 0.1
_TRADING_YEAR = 252 + 113 * _CLOSED_DAY


@lru_cache(maxsize=8)
def trading_days(first_year: int, last_year: int) -> np.ndarray:
    """The sessions of the New York Stock Exchange in these years."""
    import exchange_calendars  # takes half a second, which only a simulation should pay

    calendar = exchange_calendars.get_calendar("XNYS", f"{first_year}-01-01", f"{last_year}-12-31")
    return calendar.sessions.to_numpy(dtype="M8[D]")


def trading_years(sessions: np.ndarray, start: Ints | int, end: Ints, at_open: Bools) -> Floats:
    """The time in which variance accrues, from the close of one session to another's close or open.

    `start` and `end` are positions in `sessions`. This does not use the clock of the fits, so that
    it can test it.
    """
    closed_days = (sessions[end] - sessions[start]).astype(np.int64) - (end - start)
    return (end - start + _CLOSED_DAY * closed_days - (1 - _NIGHT) * at_open) / _TRADING_YEAR


def quarterly(sessions: np.ndarray, phase: Ints) -> Ints:
    """The positions of sessions 13 weeks apart: a row for each quarter, a column for each phase.

    A phase is in days after a Thursday. A date on which the market is closed moves on.
    """
    first, last = sessions[[0, -1]].astype(np.int64) // QUARTER
    days = QUARTER * np.arange(first + 1, last - 1)[:, None] + phase % QUARTER
    return np.searchsorted(sessions, days.astype("M8[D]"))


def listed_expiries(
    date: np.datetime64, count: int, sessions: np.ndarray
) -> tuple[np.ndarray, Bools]:
    """The expiries after a date in order, and which of them are monthly.

    Half are monthly: the next three third Fridays, then those that end a quarter. The rest are the
    nearest other Fridays. An expiry that falls on a holiday moves to the session before it.
    """
    months = date.astype("M8[M]") + np.arange(3 * MAX_EXPIRIES // 2)
    third_fridays = np.busday_offset(months, 2, roll="forward", weekmask="Fri")
    fridays = np.busday_offset(date, np.arange(MAX_EXPIRIES), roll="forward", weekmask="Fri")

    def upcoming(days: np.ndarray) -> np.ndarray:
        moved = sessions[np.searchsorted(sessions, days, side="right") - 1]
        return moved[moved > date]

    monthly = upcoming(third_fridays)
    ends_quarter = monthly.astype("M8[M]").astype(np.int64) % 3 == 2
    monthly = monthly[ends_quarter | (np.arange(len(monthly)) < _SERIAL_MONTHS)]
    weekly = upcoming(np.setdiff1d(fridays, third_fridays))
    expiries = np.append(weekly[: count // 2], monthly[: count - count // 2])
    order = np.argsort(expiries)
    return expiries[order], order >= count // 2


def listed_strikes(forward: Floats, lowest: Floats, highest: Floats, count: int) -> Floats:
    """A row of `count` evenly spaced, round strikes for each forward, about as wide as asked."""
    wanted = np.maximum((highest - lowest) / count, 0.01)
    decade = 10 ** np.floor(np.log10(wanted))
    nearest = np.abs(np.log(wanted / decade)[:, None] - np.log(_ROUND_STEPS)).argmin(axis=1)
    step = decade * _ROUND_STEPS[nearest]
    below = np.clip(np.round(count * (forward - lowest) / (highest - lowest)), 1, count - 1)
    first = np.maximum(np.ceil(forward / step) - below, 1)
    return ((first[:, None] + np.arange(count)) * step[:, None]).round(3)
