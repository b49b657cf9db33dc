"""One method fitted to every symbol of a date, and how close it comes to the fitted quotes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from volsurf_core.market.chain import Chain, end_to_end, split_chains
from volsurf_core.market.contracts import CONTRACT
from volsurf_core.methods.method import Method
from volsurf_core.numerics.arrays import Floats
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


def fit_symbols(
    quotes: pd.DataFrame, method: Method, previous: pd.DataFrame, **context: pd.DataFrame
) -> Fits:
    """Fit one date's `clean_quotes`. `previous` are those of the date before, for priors.

    `context` holds the further tables that `split_chains` takes.
    """
    before = dict(split_chains(previous)) if len(previous) else {}
    chains = dict(split_chains(quotes, **context))
    surfaces, coefficients, vols = [], [], []
    for symbol, chain in chains.items():
        surface = (method.after(before[symbol]) if symbol in before else method).fit(chain)
        points = chain.log_moneyness[chain.is_fitted], chain.tau[chain.is_fitted]
        surfaces.append(surface)
        coefficients += [(symbol, *each) for each in surface.model.coefficients()]
        vols.append(surface.model.volatility(*points))

    fitted = end_to_end(list(chains.values()) or [Chain.from_frame(quotes)]).fitted()
    vol = np.concatenate([np.empty(0), *vols])
    owner = np.arange(len(chains)).repeat([len(each) for each in vols])

    def mean_of_known(values: Floats) -> Floats:
        return pd.Series(values).groupby(owner).mean().reindex(range(len(chains))).to_numpy()

    summary = {
        "symbol": list(chains),
        "status": [surface.status for surface in surfaces],
        "n_quotes": [surface.n_quotes for surface in surfaces],
        "rmse": np.sqrt(mean_of_known((vol - fitted.iv) ** 2)),
        "inside_spread": mean_of_known(inside_spread(fitted, vol)),
    }
    return Fits(
        surfaces,
        pd.DataFrame(summary),
        quotes[[*CONTRACT, "tau", "moneyness", "iv"]].take(fitted.row).assign(fitted_iv=vol),
        pd.DataFrame(coefficients, columns=["symbol", "tau", "name", "value"]),
    )
