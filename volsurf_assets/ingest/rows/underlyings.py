"""The symbol of each row, from its columns, its contract, the user, or the file's name."""

import pyarrow as pa
import pyarrow.compute as pc

from volsurf_assets.ingest.columns import is_null, map_text
from volsurf_assets.ingest.errors import UnreadableFile
from volsurf_assets.ingest.rows.cells import Cells
from volsurf_assets.ingest.values.names import symbol_in
from volsurf_core.market.symbols import INDEX_ROOTS, normalise_symbol, symbol_of_root


def symbols_and_roots(cells: Cells, roots: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Normalised symbols, and the given roots, completed where a root is written as the symbol."""
    reading = cells.reading
    normalise = symbol_of_root if reading.layout.kind in ("quotes", "trades") else normalise_symbol
    written = cells.raw("symbol")
    # Before 2010 an option's root said nothing of its underlying, which OptionMetrics numbers.
    is_old = reading.has("security_id") & ~is_null(cells.text("root"))
    symbols = map_text(written, normalise)
    if symbols.null_count:
        symbols = pc.coalesce(symbols, pc.if_else(is_old, None, map_text(roots, symbol_of_root)))
    is_unnamed = symbols.null_count == cells.size or reading.has("security_id")
    if symbols.null_count and is_unnamed and not reading.has("symbol"):
        written = pa.repeat(_outside_symbol(cells), cells.size)
        symbols = pc.coalesce(symbols, map_text(written, normalise))
    if roots.null_count:
        roots = pc.coalesce(roots, map_text(written, _root_in))
    cells.require(symbols, "symbol")
    return symbols, roots


def _root_in(symbol: str) -> str | None:
    """SPXW and AMD1 are roots. SPX may stand for SPXW too, so it says nothing."""
    root = symbol.upper().lstrip("^_$.")
    is_root = root in INDEX_ROOTS or symbol_of_root(symbol) != normalise_symbol(symbol)
    return root if is_root and root != symbol_of_root(symbol) else None


def _outside_symbol(cells: Cells) -> str:
    reading = cells.reading
    if reading.has("security_id"):
        reading.securities.update(cells.text("security_id").unique().drop_null().to_pylist())
        if sum(each.replace(".", "").isdigit() for each in reading.securities) > 1:
            raise UnreadableFile(
                "several securities, but no column that names them; export it with the ticker"
            )
    if reading.hints.symbol is not None:
        return reading.hints.symbol
    if symbol := symbol_in(reading.path):
        reading.note(
            f"the symbol is {normalise_symbol(symbol)}, from the file's name; "
            "if that is wrong, pass --symbol"
        )
        return symbol
    raise UnreadableFile("no symbol in the file or its name; pass --symbol, as in --symbol SPX")
