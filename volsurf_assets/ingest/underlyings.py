"""The symbol of each row, from its columns, its contract, the user, or the file's name."""

import pyarrow as pa
import pyarrow.compute as pc

from volsurf_assets.ingest.cells import Cells
from volsurf_assets.ingest.columns import map_text
from volsurf_assets.ingest.errors import UnreadableFile
from volsurf_assets.ingest.names import symbol_in
from volsurf_core.market.symbols import INDEX_ROOTS, normalise_symbol, symbol_of_root


def symbols_and_roots(cells: Cells, roots: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Normalised symbols, and the given roots, completed where a root is written as the symbol."""
    reading = cells.reading
    is_options = reading.layout.kind in ("quotes", "trades")
    written = cells.raw("symbol")
    # Before 2010 an option's root said nothing of its underlying.
    has_roots = roots.null_count < len(roots) and (
        not reading.has("security_id") or cells.text("root").null_count == cells.size
    )
    if not reading.has("symbol") and not has_roots:
        written = pa.repeat(_outside_symbol(cells), cells.size)
    symbols = map_text(written, symbol_of_root if is_options else normalise_symbol)
    if symbols.null_count and has_roots:
        symbols = pc.coalesce(symbols, map_text(roots, symbol_of_root))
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
