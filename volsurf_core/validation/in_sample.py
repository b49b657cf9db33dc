"""One method fitted to every symbol of a date, and how close it comes to the fitted quotes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from volsurf_core.arrays import Floats
from volsurf_core.market.chain import split_chains
from volsurf_core.market.contracts import CONTRACT
from volsurf_core.methods.method import Method
from volsurf_core.surface.surface import Surface
from volsurf_core.validation.cross_validation import inside_spread


class Fits(NamedTuple):
    surfaces: list[Surface]
    summary: pd.DataFrame
    """For each surface: symbol, status, n_quotes, rmse and the share inside_spread."""
    smiles: pd.DataFrame
    """For each fitted quote: its contract, tau, moneyness, iv and fitted_iv."""
    coefficients: pd.DataFrame
    """For each parameter of a parametric method: symbol, tau, name and value."""


def fit_symbols(quotes: pd.DataFrame, method: Method, previous: pd.DataFrame) -> Fits:
    """Fit one date's `clean_quotes`. `previous` are those of the date before, for priors."""
    before = dict(split_chains(previous)) if len(previous) else {}
    surfaces, summary, coefficients = [], [], []
    rows, fitted_iv = [np.empty(0, np.int64)], [np.empty(0)]
    for symbol, chain in split_chains(quotes):
        surface = (method.after(before[symbol]) if symbol in before else method).fit(chain)
        fitted = chain.fitted()
        vol = surface.model.volatility(fitted.log_moneyness, fitted.tau)
        rmse, inside = np.sqrt(_mean((vol - fitted.iv) ** 2)), _mean(inside_spread(fitted, vol))
        surfaces.append(surface)
        summary.append((symbol, surface.status, surface.n_quotes, rmse, inside))
        coefficients += [(symbol, *each) for each in surface.model.coefficients()]
        rows.append(fitted.row)
        fitted_iv.append(vol)
    smiles = quotes[[*CONTRACT, "tau", "moneyness", "iv"]].take(np.concatenate(rows))
    return Fits(
        surfaces,
        pd.DataFrame(summary, columns=["symbol", "status", "n_quotes", "rmse", "inside_spread"]),
        smiles.assign(fitted_iv=np.concatenate(fitted_iv)),
        pd.DataFrame(coefficients, columns=["symbol", "tau", "name", "value"]),
    )


def _mean(values: Floats) -> float:
    """Of those that are known."""
    known = values[~np.isnan(values)]
    return known.sum() / len(known) if len(known) else np.nan
