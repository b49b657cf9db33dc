"""Everything that touches the outside: files, Dagster, DuckDB and the terminal."""

from volsurf_assets.errors import VolsurfError
from volsurf_assets.warehouse.client import Warehouse

__all__ = ["VolsurfError", "Warehouse"]
