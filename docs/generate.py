"""Writes the pages that follow from the code. `make docs` runs it, and a test compares them."""

import dataclasses
import inspect
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

from volsurf_assets.datasets import DATASETS
from volsurf_assets.settings import Settings, field_descriptions
from volsurf_assets.warehouse.catalogue import TABLES
from volsurf_assets.warehouse.views import definitions_in, leading_comment
from volsurf_core import Method, get_method, method_names

DOCS = Path(__file__).parent
MARK = "<!-- What follows is written by `make docs`. -->"


def grid(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def tables() -> Iterator[str]:
    for table in TABLES:
        writers = [f"`{dataset.name}`" for dataset in DATASETS if table in dataset.writes]
        yield f"## `{table.name}`"
        yield f"{table.description} Asset: {' and '.join(writers) or '`source_files`'}."
        rows = ((f"`{c.name}`", c.type, c.description) for c in table.columns)
        yield grid(["Column", "Type", "Meaning"], rows)


def queries() -> Iterator[str]:
    for title, folder in (
        ("Views", "views"),
        ("Macros", "macros"),
        ("Bundled queries", "examples"),
    ):
        yield f"## {title}"
        rows = []
        for name, sql in definitions_in(folder).items():
            call = re.search(r"create or replace macro (.*?\))\s+as table", sql, re.DOTALL)
            label = " ".join(call[1].split()) if call else name
            rows.append((f"[`{label}`](../sql/{folder}/{name}.sql)", leading_comment(sql)))
        yield grid(["Name", "Gives"], rows)


def toml(value: Any) -> str:
    if value is None or value is dataclasses.MISSING:
        return ""
    return f"`{json.dumps(value, default=str)}`"


def choices(hint: Any) -> list[str]:
    if get_origin(hint) is Literal:
        return [toml(each) for each in get_args(hint)]
    return [each for argument in get_args(hint) for each in choices(argument)]


def settings_grid(cls: type, values: Any = None) -> str:
    meanings, hints, rows = field_descriptions(cls), get_type_hints(cls), []
    for field in dataclasses.fields(cls):
        default = toml(getattr(values, field.name) if values else field.default)
        allowed = f" Values: {', '.join(found)}." if (found := choices(hints[field.name])) else ""
        rows.append((f"`{field.name}`", default, meanings[field.name] + allowed))
    return grid(["Key", "Default", "Meaning"], rows)


def settings() -> Iterator[str]:
    meanings = field_descriptions(Settings)
    for name, field in Settings.model_fields.items():
        named = [each for each in get_args(field.annotation) if dataclasses.is_dataclass(each)]
        if dataclasses.is_dataclass(field.default):
            yield f"## `[{name}]`"
            yield settings_grid(type(field.default), field.default)
        elif named:
            yield f"## `[{name}.NAME]`"
            yield meanings[name]
            yield settings_grid(named[0])


def methods() -> Iterator[str]:
    families: dict[type, dict[str, Method]] = {}
    for name in method_names():
        families.setdefault(type(get_method(name)), {})[name] = get_method(name)
    for cls, presets in families.items():
        yield "## " + ", ".join(f"`{name}`" for name in presets)
        yield inspect.getdoc(cls) or ""
        meanings = field_descriptions(cls)
        rows = [
            (f"`{key}`", *(toml(getattr(each, key)) for each in presets.values()), meanings[key])
            for key in (field.name for field in dataclasses.fields(cls))
            if key != "repair" or any(each.repair for each in presets.values())
        ]
        if rows:
            yield grid(["Setting", *(f"`{name}`" for name in presets), "Meaning"], rows)


def pages() -> dict[Path, str]:
    """Each page's text: its own introduction, then the part that follows from the code."""
    parts = {"tables.md": tables, "sql.md": queries, "settings.md": settings, "methods.md": methods}
    texts = {}
    for name, blocks in parts.items():
        introduction = (DOCS / name).read_text(encoding="utf-8").partition(MARK)[0].rstrip()
        texts[DOCS / name] = "\n\n".join([introduction, MARK, *blocks()]) + "\n"
    return texts


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
