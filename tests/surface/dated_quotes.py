"""Clean quotes on real dates, whose variance is counted by hand from the calendar."""

import numpy as np
import pandas as pd

from tests.methods.sample_quotes import make_quotes

QUOTE_TIME = pd.Timestamp("2024-03-01 16:00")  # a Friday
HOLIDAYS = ["2024-03-29", "2024-05-27", "2024-06-19"]
FRIDAYS = [
    *("2024-03-08", "2024-03-15", "2024-03-22", "2024-03-28", "2024-04-05"),
    *("2024-04-12", "2024-04-19", "2024-05-17", "2024-06-21"),
]
SESSION_VARIANCE = 0.015**2


def years(date, hour=16.0):
    return (pd.Timestamp(date) + pd.Timedelta(hours=hour) - QUOTE_TIME) / pd.Timedelta(days=365)


def sessions_until(date):
    """From the quotes to the close on a date: 1 for a New York session, 0.1 for any other day."""
    days = pd.date_range(QUOTE_TIME.normalize(), date)[1:]
    return np.where(np.is_busday(days.to_numpy("M8[D]"), holidays=HOLIDAYS), 1.0, 0.1).sum()


def true_variance(date, moves=()):
    """At the money. `moves` pairs the first session that an event moves with its size."""
    events = sum(move**2 for day, move in moves if pd.Timestamp(day) <= pd.Timestamp(date))
    return SESSION_VARIANCE * sessions_until(date) + events


def dated_quotes(expiries=FRIDAYS, moves=(), calendar="XNYS", noise=0.0, seed=0):
    """SSVI smiles around `true_variance`, quoted at `QUOTE_TIME`."""
    taus = np.array([years(each) for each in expiries])
    variances = [true_variance(each, moves) for each in expiries]

    def smile(log_moneyness, tau):
        theta, rho = np.interp(tau, taus, variances), -0.4
        x = 0.4 * log_moneyness / np.sqrt(theta)
        return np.sqrt(theta / 2 * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2)) / tau)

    quotes = make_quotes(smile, taus, strikes=21, noise=noise, seed=seed, width=2.5)
    expiry = pd.to_datetime(expiries)[np.searchsorted(taus, quotes["tau"])]
    return quotes.assign(expiry=expiry, quote_time=QUOTE_TIME, calendar=calendar)


def events(*rows):
    return pd.DataFrame(rows, columns=["symbol", "date", "timing"])
