"""How each column is encoded in Parquet, and which results are rounded to save disk.

Quotes, and all that a fit reads or is, stay exact. The largest tables of results keep nine
significant digits. The encodings are those that DuckDB 1.1 reads.
"""

from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from volsurf_assets.warehouse.table import Table
from volsurf_core.numerics.arrays import Floats

_DROPPED_BITS = 22
"""Of a double's 52. The relative error is then at most 2⁻³¹, or 4.7e-10."""

_FEW_ROWS = 32
"""Compressing fewer, unless they hold lists, takes time and saves no block of the disk."""

_ROUNDED_TABLES = {"surface_grid", "smiles", "cv_errors", "cv_summary"}
_COPIED_FROM_QUOTES = {"iv", "moneyness"}
_REPEATING = {
    *("tau", "spot", "forward", "discount", "strike", "bin_errors"),
    *("bid", "ask", "mid", "price", "volume", "open_interest"),
}


@cache
def computed_columns(table: Table) -> frozenset[str]:
    """The columns of doubles whose values seldom repeat."""
    # In the grid the deltas are given, and the strikes and prices follow from them.
    repeating = {"delta"} if table.name == "surface_grid" else _REPEATING
    return frozenset(c.name for c in table.columns if c.type.startswith("DOUBLE")) - repeating


@cache
def rounded_columns(table: Table) -> frozenset[str]:
    """The columns that are stored with nine significant digits."""
    if table.name not in _ROUNDED_TABLES:
        return frozenset()
    exact = _COPIED_FROM_QUOTES if "expiry" in table.column_names else set()
    return computed_columns(table) - exact


def rounded(values: Floats) -> Floats:
    """The nearest doubles whose last bits are zero, which compression then removes."""
    half, dropped = np.uint64(1 << _DROPPED_BITS - 1), np.uint64((1 << _DROPPED_BITS) - 1)
    nearest = ((values.view(np.uint64) + half) & ~dropped).view(np.float64)
    is_normal = np.abs(values) >= np.finfo(np.float64).tiny
    return np.where(is_normal & np.isfinite(nearest), nearest, values)


def writer_options(rows: pa.Table, computed: frozenset[str]) -> dict[str, Any]:
    """A dictionary for what repeats. Other doubles are split into streams of their first bytes,
    their second bytes and so on, of which the leading ones compress well."""
    paths = {
        field.name: f"{field.name}.list.element" if pa.types.is_list(field.type) else field.name
        for field in rows.schema
    }
    if rows.num_rows < _FEW_ROWS and list(paths) == list(paths.values()):
        return {"compression": "none", "use_dictionary": False}
    return {
        "compression": "zstd",
        "use_dictionary": [path for name, path in paths.items() if name not in computed],
        "use_byte_stream_split": [path for name, path in paths.items() if name in computed],
    }
