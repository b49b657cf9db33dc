"""Everything that touches the outside: files, Dagster, DuckDB and the terminal."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from volsurf_assets.client import Warehouse
from volsurf_assets.errors import VolsurfError

if TYPE_CHECKING:
    from volsurf_assets.report.figures import plot_density, plot_smile, plot_surface

__all__ = ["VolsurfError", "Warehouse", "plot_density", "plot_smile", "plot_surface"]


def __getattr__(name: str) -> Any:
    """The figures are imported on first use, so that a query does not wait for plotly and Numba."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("volsurf_assets.report.figures"), name)
