"""The parts of the page, and their HTML. Text is escaped here, and `backticks` mark code."""

import json
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from html import escape
from importlib.resources import files
from itertools import pairwise
from string import Template
from typing import Any, NamedTuple

from plotly.offline import get_plotlyjs

from volsurf_assets.report.charts import Figure
from volsurf_assets.report.style import TEMPLATE, Style


class Method(NamedTuple):
    """A cell of a table that names a method, beside a sample of its line."""

    name: str
    style: Style | None


@dataclass(frozen=True)
class Table:
    head: Sequence[str]
    rows: Sequence[Sequence[str | Method]]
    note: str = ""
    n_labels: int = 1
    """The leading columns that hold words; the others hold numbers."""


class Tile(NamedTuple):
    """A number in large type."""

    value: str
    unit: str
    meaning: str


@dataclass(frozen=True)
class Card:
    """A chart or a table, with a view for each choice in the menus that it follows."""

    title: str
    caption: str
    needs: str
    """What the card lacks where it has no view: the end of a sentence that opens with Needs."""
    menus: Sequence[str] = ()
    is_wide: bool = False
    views: dict[tuple[str, ...], Figure | Table] = field(default_factory=dict)

    def add(self, view: Figure | Table | None, *choices: str) -> None:
        if view is not None:
            self.views[choices] = view


@dataclass(frozen=True)
class Block:
    """Cards that follow the same menus. A menu offers what its cards have, in their order."""

    cards: Sequence[Card]
    title: str = ""
    notes: Sequence[str] = ()
    preferred: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For a menu, the options at which it opens in preference to its first."""


@dataclass(frozen=True)
class Section:
    name: str
    heading: str
    paragraphs: Sequence[str]
    blocks: Sequence[Block]
    tiles: Sequence[Tile] = ()


def render_page(
    description: str,
    styles: Mapping[str, Style],
    shown: Collection[str],
    sections: Sequence[Section],
) -> str:
    """The whole file. Of the methods in `styles`, those in `shown` start switched on."""
    static = files(__package__) / "static"
    html, css, script = (
        (static / name).read_text(encoding="utf-8")
        for name in ("report.html", "report.css", "report.js")
    )
    return Template(html).substitute(
        description=escape(description),
        links=_joined(_tag("a", escape(s.name), href=f"#{_anchor(s)}") for s in sections),
        methods=_joined(
            _switch(Method(name, styles[name]), name in shown)
            for name in sorted(styles, key=lambda name: name not in shown)
        ),
        sections=_joined(map(_section, sections)),
        template=to_json(TEMPLATE),
        css=css,
        plotly=get_plotlyjs(),
        script=script,
    )


def to_json(value: Any) -> str:
    """JSON that no text in it can lead out of its script element."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")


def figure_json(figure: Figure) -> str:
    """A figure, in which a trace leaves out its `x` if that of the one before is the same."""
    traces = figure["data"]
    later = [
        {key: value for key, value in trace.items() if key != "x" or value != before.get("x")}
        for before, trace in pairwise(traces)
    ]
    return to_json(figure | {"data": traces[:1] + later})


def _section(section: Section) -> str:
    tiles = _joined(
        _tag("div", _tag("b", escape(value)) + f" {escape(unit)}" + _paragraph(meaning), "tile")
        for value, unit, meaning in section.tiles
    )
    parts = [
        _tag("h2", escape(section.heading)),
        *(_paragraph(each, "lead") for each in section.paragraphs),
        tiles and _tag("div", tiles, "tiles"),
        *map(_block, section.blocks),
    ]
    return _tag("section", _joined(parts), id=_anchor(section))


def _block(block: Block) -> str:
    filled = [card for card in block.cards if card.views]
    lacking: dict[str, list[str]] = {}
    for card in block.cards:
        if not card.views:
            lacking.setdefault(card.needs, []).append(card.title)
    menus = _joined(
        _tag(
            "label",
            escape(name)
            + _tag("select", "", name=name, data_preferred=to_json(block.preferred.get(name, []))),
        )
        for name in dict.fromkeys(name for card in filled for name in card.menus)
    )
    parts = [
        block.title and _tag("h3", escape(block.title)),
        _paragraph(" ".join(block.notes).strip(), "note") if filled else "",
        menus and _tag("div", menus, "menus"),
        _tag("div", _joined(map(_card, filled)), "cards") if filled else "",
        *(
            _tag("p", _tag("b", escape(" · ".join(titles))) + _text(f"Needs {needs}."), "needs")
            for needs, titles in lacking.items()
        ),
    ]
    return _tag("div", _joined(parts), "block")


def _card(card: Card) -> str:
    parts = [_tag("h4", escape(card.title)), _paragraph(card.caption, "caption")]
    for position, (choices, view) in enumerate(card.views.items()):
        parts.append(
            _tag(
                "div",
                _table(view)
                if isinstance(view, Table)
                else _tag("script", figure_json(view), type="application/json"),
                "view shown" if position == 0 else "view",
                data_choices=to_json(dict(zip(card.menus, choices, strict=True))),
            )
        )
    parts.append(_paragraph(f"Nothing for this choice. Needs {card.needs}.", "needs"))
    return _tag("article", _joined(parts), "card wide" if card.is_wide else "card")


def _table(table: Table) -> str:
    def line(tag: str, cells: Sequence[str | Method]) -> str:
        classes = ("label" * (0 < position < table.n_labels) for position in range(len(cells)))
        return _tag("tr", "".join(map(partial(_tag, tag), map(_cell, cells), classes)))

    rows = _joined(line("td", row) for row in table.rows)
    body = _tag("table", _tag("thead", line("th", table.head)) + _tag("tbody", rows))
    return _tag("div", body, "scrolls") + _paragraph(table.note, "note")


def _cell(value: str | Method) -> str:
    return _method(value) if isinstance(value, Method) else escape(value)


def _method(method: Method) -> str:
    style = method.style or Style("none")
    stroke = {"stroke": style.colour, "stroke_dasharray": style.dashes or "none"}
    line = _tag("path", "", d="M0 4H24", stroke_width="3", **stroke)
    return _tag("svg", line, width="24", height="8") + escape(method.name)


def _switch(method: Method, is_on: bool) -> str:
    return _tag("button", _method(method), value=method.name, aria_pressed=to_json(is_on))


def _paragraph(text: str, css_class: str = "") -> str:
    return text and _tag("p", _text(text), css_class)


def _text(text: str) -> str:
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))


def _tag(tag: str, html: str, css_class: str = "", **attributes: str) -> str:
    pairs = ({"class": css_class} if css_class else {}) | attributes
    written = "".join(f' {key.replace("_", "-")}="{escape(value)}"' for key, value in pairs.items())
    return f"<{tag}{written}>{html}</{tag}>"


def _joined(parts: Iterable[str]) -> str:
    return "\n".join(filter(None, parts))


def _anchor(section: Section) -> str:
    return section.name.lower()
