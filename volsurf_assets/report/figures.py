"""The report's pictures of a surface, as plotly figures for a notebook."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from volsurf_assets.report.charts import Figure
from volsurf_assets.report.style import TEMPLATE, method_styles
from volsurf_assets.report.surface_charts import SurfaceCharts
from volsurf_core.market.chain import Chain
from volsurf_core.surface.surface import Surface

_UNNAMED = "surface"
_TAU_TOLERANCE = 0.01


def plot_smile(
    surface: Surface | Mapping[str, Surface], tau: float, quotes: pd.DataFrame | None = None
) -> go.Figure:
    """Implied volatility against the strike, `tau` years out, for a surface or several by name.

    `quotes` are rows of `clean_quotes` for the same symbol and date. Those of the expiry at `tau`
    that a surface is fitted to are drawn as bars from bid to ask.
    """
    charts, tau = _charts(surface), _checked(tau)
    if quotes is None:
        return _finished(charts.smile(tau, None), charts)
    smile = _expiry_at(tau, Chain.from_frame(quotes).fitted())
    return _finished(charts.smile(smile.tau[0], smile), charts)


def plot_density(surface: Surface | Mapping[str, Surface], tau: float) -> go.Figure:
    """The risk-neutral density of the price in `tau` years, for a surface or several by name."""
    charts = _charts(surface)
    return _finished(charts.density(_checked(tau)), charts)


def plot_surface(surface: Surface) -> go.Figure:
    """Implied volatility over moneyness and maturity, in three dimensions."""
    if not isinstance(surface, Surface):
        raise ValueError(f"plot_surface draws one Surface, not a {type(surface).__name__}")
    if np.count_nonzero(~np.isnan(surface.lowest_quoted)) == 1:
        raise ValueError("this surface has quotes at one expiry alone; draw it with plot_smile")
    charts = _charts(surface)
    return _finished(charts.surface(_UNNAMED), charts)


def _charts(surface: Surface | Mapping[str, Surface]) -> SurfaceCharts:
    named = surface if isinstance(surface, Mapping) else {_UNNAMED: surface}
    if not named or not all(isinstance(each, Surface) for each in named.values()):
        raise ValueError("pass a Surface, or a mapping such as {'svi': surface}")
    surfaces = {str(name): each for name, each in named.items()}
    return SurfaceCharts(surfaces, method_styles(surfaces))


def _checked(tau: float) -> float:
    if not 0 < tau < np.inf:
        raise ValueError(f"tau must be a positive number of years, not {tau}")
    return float(tau)


def _expiry_at(tau: float, chain: Chain) -> Chain:
    if not len(chain):
        raise ValueError("the quotes hold none that a surface is fitted to; leave them out")
    nearest = chain.tau[np.argmin(np.abs(chain.tau - tau))]
    if abs(nearest - tau) > _TAU_TOLERANCE * tau:
        raise ValueError(
            f"no quotes expire at tau={tau:.6g}; the nearest do at {nearest:.6g}. "
            "Take tau from surface.expiries, or leave the quotes out"
        )
    return chain[chain.tau == nearest]


def _finished(chart: Figure | None, charts: SurfaceCharts) -> go.Figure:
    if chart is None:
        statuses = ", ".join(sorted({each.status for each in charts.surfaces.values()}))
        raise ValueError(f"there is no volatility to draw; the fit's status is {statuses}")
    return go.Figure(chart["data"], chart["layout"] | {"template": TEMPLATE, "height": 480})
