"""Finds a sheet's layout, and the column of each of its fields."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache

from volsurf_assets.ingest.errors import UnreadableFile, excerpt
from volsurf_assets.ingest.fields import ALIASES, KNOWN_NAMES, Kind, key, tenor_of
from volsurf_assets.ingest.formats.sheet import Sheet
from volsurf_assets.ingest.layouts import vendors
from volsurf_assets.ingest.layouts.layout import Layout
from volsurf_assets.ingest.settings import UserLayout
from volsurf_assets.ingest.values.contracts import (
    exercise_of,
    is_contract,
    option_type_of,
    settlement_of,
    timing_of,
)
from volsurf_assets.ingest.values.names import title_facts
from volsurf_assets.ingest.values.numbers import MISSING

_NAMES = ["symbol", "security_id", "cusip", "permno"]
_OPTION = (
    f"date time {' '.join(_NAMES)} root contract expiry strike option_type exercise settlement"
)
_SPOT = "spot spot_bid spot_ask"
_FIELDS = {
    "quotes": f"{_OPTION} {_SPOT} last_trade bid ask price mid last volume open_interest".split()
    + [field for field in ALIASES if field.startswith(("call_", "put_"))],
    "trades": f"{_OPTION} {_SPOT} trade_time trade_price price size bid ask".split(),
    "closes": ["date", "time", *_NAMES, "close"],
    "rates": ["date", "currency", "tau", "days", "rate"],
    "sectors": ["symbol", "sector"],
    "dividends": [*_NAMES, "ex_date", "date", "amount"],
    "dividend_yields": [*_NAMES, "date", "dividend_yield"],
    "events": ["symbol", "event_date", "date", "timing"],
}
_MAPPING = "rename the column, or map it in a [layouts.NAME] section of volsurf.toml"

_DESCRIPTION = re.compile(r"(?=.{13,60}$)\D+\d+\D.*\d\d.*")
"""A contract in some broker's own words, such as BTC-27MAY25-98000-P, and not a ticker."""


def _is_number(text: str) -> bool:
    return re.fullmatch(r"[-+$€£]?[\d.,' \xa0\u202f]+([eE][-+]?\d+)?", text) is not None


# Names that vendors use for different things, and what the values must then look like.
_TESTS: Mapping[tuple[str, str | None], Callable[[str], object]] = {
    ("contract", None): is_contract,
    ("root", None): lambda text: not is_contract(text),
    ("symbol", None): lambda text: not is_contract(text) and not _DESCRIPTION.fullmatch(text),
    ("symbol", "underlying"): lambda text: not _is_number(text),
    ("spot", "underlying"): _is_number,
    **{("price", name): _is_number for name in ("settlement", "call", "put")},
    ("settlement", None): lambda text: not _is_number(text) and settlement_of(text),
    ("exercise", None): exercise_of,
    ("volume", "vol"): lambda text: re.fullmatch(r"\d+([., ]\d{3})*([.,]0+)?", text),
    ("timing", None): lambda text: ":" in text or timing_of(text) is not None,
    ("time", "time"): lambda text: ":" in text,
    **{("option_type", name): option_type_of for name in ("type", "side", "kind", "flag")},
}


@dataclass(frozen=True)
class Match:
    """A layout, and where a sheet has its fields."""

    layout: Layout
    positions: Mapping[str, int]
    """By field. Exclusions and tenors go by their columns' names."""


def known_names(layouts: Mapping[str, UserLayout]) -> frozenset[str]:
    """The keys of the column names by which a header is told from the rows around it."""
    own = {key(name) for layout in layouts.values() for name in layout.columns.values()}
    return _vendors_names() | own


@cache
def _vendors_names() -> frozenset[str]:
    return KNOWN_NAMES | {key(name) for layout in vendors.LAYOUTS for name in layout.signature}


def recognise(sheet: Sheet, layouts: Mapping[str, UserLayout]) -> Match:
    """The fullest of the user's layouts that fits, else a vendor's, else an ordinary table."""
    header = _Header(sheet)
    own = sorted(map(_from_user, layouts.items()), key=lambda layout: -len(layout.signature))
    for layout in own:
        if header.has(layout.signature):
            return header.match(layout)
    for signature, message in vendors.NOT_INPUTS.items():
        if header.has(signature):
            raise UnreadableFile(message)
    usual = header.locate(Layout("plain", "quotes"))
    # An ex-date goes by the same name as an expiry, and an index's yield may have one.
    is_options = bool(usual.keys() & {"strike", "contract", "call_bid"}) or (
        "expiry" in usual and ("bid" in usual or not usual.keys() & {"amount", "rate"})
    )
    for layout in vendors.LAYOUTS:
        if header.has(layout.signature) and (layout.kind in ("quotes", "trades") or not is_options):
            return header.match(layout)
    if is_options:
        return header.match(Layout("plain", _kind_of_options(usual)))
    tenors = {name: at for at, name in enumerate(sheet.header) if tenor_of(name)}
    if tenors and "date" in usual:
        name = (
            "fred" if any(key(name).startswith(("dgs", "dtb")) for name in tenors) else "treasury"
        )
        return Match(Layout(name, "rates"), {"date": usual["date"], **tenors})
    if "rate" in usual and ("close" not in usual or usual.keys() & {"tau", "days"}):
        return header.match(Layout("plain", "rates"))
    if "close" in usual and usual.keys() & {"date", "time"}:
        return header.match(Layout("plain", "closes"))
    if "amount" in usual and ("ex_date" in usual or "div" in key(sheet.header[usual["amount"]])):
        return header.match(Layout("plain", "dividends"))
    if {"date", "dividend_yield"} <= usual.keys():
        return header.match(Layout("plain", "dividend_yields"))
    if "event_date" in usual or ({"date", "timing"} <= usual.keys() and "time" not in usual):
        return header.match(Layout("plain", "events"))
    if "sector" in usual:
        return header.match(Layout("plain", "sectors"))
    if sum(_is_number(name) for name in sheet.header) >= 2:
        raise UnreadableFile(f"the first row, {header}, is not a header; add the columns' names")
    raise UnreadableFile(
        f"the columns {header} are not those of quotes (expiry, strike, option_type, bid, ask), "
        f"trades, closes, rates, sectors, dividends or events; {_MAPPING}"
    )


def _from_user(named: tuple[str, UserLayout]) -> Layout:
    name, user = named
    return Layout(
        name,
        user.kind,
        tuple(user.columns.values()),
        user.columns,
        user.constants,
        timezone=user.timezone,
        strike_divisor=user.strike_divisor,
        trusts_strikes=user.strike_divisor is not None,
        date_order=user.date_order,
        decimal_mark=user.decimal_mark,
        rate_unit=user.rate_unit,
    )


def _kind_of_options(fields: Mapping[str, int]) -> Kind:
    has_quotes = "bid" in fields or "call_bid" in fields
    has_price = "trade_price" in fields or "price" in fields
    if "size" in fields and ("trade_price" in fields or (has_price and "trade_time" in fields)):
        return "trades"
    is_timed = "trade_time" in fields or ("time" in fields and "size" in fields)
    return "trades" if has_price and is_timed and not has_quotes else "quotes"


class _Header:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._positions: dict[str, int] = {}
        self._counts: Counter[str] = Counter()
        for at, name in enumerate(map(key, sheet.header)):
            self._positions.setdefault(f"{name}{self._counts[name] or ''}", at)
            self._counts[name] += 1

    def __str__(self) -> str:
        return excerpt(", ".join(self._sheet.header), 300)

    def has(self, names: tuple[str, ...]) -> bool:
        return all(key(name) in self._positions for name in names)

    def locate(self, layout: Layout) -> dict[str, int]:
        """The position of every field that is there, whatever the kind of table."""
        declared = {
            field: self._positions[key(name)]
            for field, name in layout.columns.items()
            if name is not None and key(name) in self._positions
        }
        found = dict(declared)
        for field, names in ALIASES.items():
            if field in layout.columns or field in layout.constants:
                continue
            for name in filter(self._positions.__contains__, names):
                at = self._positions[name]
                if at not in declared.values() and self._fits(field, name, at):
                    found[field] = at
                    break
        return found

    def match(self, layout: Layout) -> Match:
        found = self.locate(layout)
        positions = {field: found[field] for field in _FIELDS[layout.kind] if field in found}
        if layout.is_cboe_table:
            order = [self._positions[key(name)] for name in layout.signature]
            if order != sorted(order):
                raise UnreadableFile(
                    "the columns were reordered, so the calls' cannot be told from the puts'; "
                    "download the file again"
                )
        else:
            self._check_unique({f: at for f, at in positions.items() if f not in layout.columns})
        facts = title_facts(self._sheet.title)
        self._check_complete(layout.kind, {*positions, *layout.constants, *facts})
        if "time" in positions and key(self._sheet.header[positions["time"]]).endswith("utc"):
            layout = replace(layout, timezone="UTC")
        for rule in (*layout.exclusions, *layout.selections):
            if self.has((rule.column,)):
                positions[rule.column] = self._positions[key(rule.column)]
        return Match(layout, positions)

    def _fits(self, field: str, name: str, at: int) -> bool:
        field = field.removeprefix("call_").removeprefix("put_")
        test = _TESTS.get((field, name)) or _TESTS.get((field, None))
        if test is None:
            return True
        cells = (row[at] for row in self._sheet.sample if at < len(row) and row[at] is not None)
        texts = [text for cell in cells if (text := str(cell).strip()).lower() not in MISSING]
        if not texts:
            return field != "contract"
        return 2 * sum(bool(test(text)) for text in texts) >= len(texts)

    def _check_unique(self, positions: Mapping[str, int]) -> None:
        for at in positions.values():
            name = self._sheet.header[at]
            second = self._positions.get(f"{key(name)}1")
            if second is None or self._counts[key(name)] == 1:
                continue
            if any(row[at] != row[second] for row in self._sheet.sample if second < len(row)):
                raise UnreadableFile(
                    f"two columns are named {excerpt(name)}; rename one, or name those of calls "
                    "and puts call_bid, put_bid and so on"
                )

    def _check_complete(self, kind: Kind, fields: set[str]) -> None:
        plain = {field.removeprefix("call_").removeprefix("put_") for field in fields}
        by_kind: dict[Kind, list[tuple[str, ...]]] = {
            "quotes": [("expiry", "contract"), ("strike", "contract")],
            "trades": [("expiry", "contract"), ("strike", "contract"), ("price", "trade_price")],
            "closes": [("date", "time"), ("close",)],
            "rates": [("tau", "days"), ("rate",)],
            "sectors": [("symbol",), ("sector",)],
            "dividends": [("ex_date", "date"), ("amount",)],
            "dividend_yields": [("date",), ("dividend_yield",)],
            "events": [("event_date", "date")],
        }
        needs = by_kind[kind]
        if kind == "trades":
            needs.append(("trade_time", "time", "date"))
        elif kind == "quotes" and plain & {"bid", "ask"}:
            needs += [("bid",), ("ask",)]
        elif kind == "quotes":
            needs.append(("bid and ask", "price", "mid", "last"))
        missing = [" or ".join(choices[:2]) for choices in needs if plain.isdisjoint(choices)]
        if missing:
            raise UnreadableFile(
                f"it looks like {kind}, but has no column for {', nor for '.join(missing)} "
                f"among {self}; {_MAPPING}"
            )
