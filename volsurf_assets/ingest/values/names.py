"""What the name of a file, or the lines above its header, say of its contents."""

import re
from collections.abc import Sequence
from datetime import date
from pathlib import PurePath

from volsurf_assets.ingest.fields import ALIASES, key
from volsurf_assets.ingest.values.contracts import option_type_of

_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|dat|jsonl?|parquet|pq|xls[xm]|gz|bz2|xz|zip))+$", re.I)
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?=\D|$|\d{4}(\d\d)?(?!\d))")
_TICKER = re.compile(r"[\^$]?[A-Za-z]{1,5}(\.[A-Za-z])?|[A-Z]{2}\d[A-Z]")
_DESCRIPTIONS = frozenset(
    """chain chains option options opt opts quote quotes quotedata eod call calls put puts trade
    trades close closes price prices daily history hist historical data snapshot opprcd secprd
    distrd idxdvd dividend dividends div divs yield yields earnings events
    """.split()  # noqa: SIM905
)
_NOT_TICKERS = _DESCRIPTIONS | frozenset(
    """my the of for and on to from all new old raw clean final copy file test temp tmp input in
    out book sheet table dump full part day today week month year index stock stocks frame df csv
    json excel export cboe wrds yahoo orats eurex plain bad good demo first last early late
    jan feb mar apr may jun jul aug sep sept oct nov dec march april june july
    """.split()  # noqa: SIM905
)


def symbol_in(path: PurePath) -> str | None:
    """The ticker of `spy_chain.csv`, `quotes_SPY.csv`, `SPY/2026-07-22.csv` or `symbol=SPY/`."""
    for folder in reversed(path.parent.parts):
        name, _, value = folder.partition("=")
        if value and key(name) in ALIASES["symbol"]:
            return value
    words = [word for word in re.split(r"[\s_()-]+", _stem(path)) if word]
    tickers = [w for w in words if _TICKER.fullmatch(w) and w.lower() not in _NOT_TICKERS]
    capitals = [word for word in tickers if word.isupper()]
    if len(capitals) == 1:
        return capitals[0]
    # A word in lower case is a ticker only as the first word, and before a date or a description.
    if not capitals and tickers and tickers[0] == words[0]:
        if len(words) == 1:
            return tickers[0] if len(tickers[0]) >= 3 else None
        if re.match(r"\d{4}", words[1]) or words[1].lower() in _DESCRIPTIONS:
            return tickers[0]
    others = [word for word in words if not word.isdigit() and word.lower() not in _NOT_TICKERS]
    if len(tickers) == 1 and others == tickers and words[0].lower() in _DESCRIPTIONS:
        return tickers[0] if len(tickers[0]) >= 3 else None
    folder = path.parent.name
    is_ticker = (
        folder.isupper() and _TICKER.fullmatch(folder) and folder.lower() not in _NOT_TICKERS
    )
    return folder if is_ticker and not others else None


def dates_in(path: PurePath) -> set[date]:
    """The dates, year first, in a file's name; failing any, in the name of its folder."""
    for name in (_stem(path), path.parent.name):
        found = set()
        for year, _, month, day, _ in _DATE.findall(name):
            try:
                found.add(date(int(year), int(month), int(day)))
            except ValueError:
                continue
        if found:
            return found
    return set()


def option_type_in(name: str) -> str | None:
    """C for `aapl_calls.csv` and P for a sheet named `Puts`."""
    types = {option_type_of(word) for word in re.findall("[A-Za-z]{3,}", name)} - {None}
    return types.pop() if len(types) == 1 else None


def title_facts(title: Sequence[Sequence[str]]) -> dict[str, str]:
    """The fields given above the header as `Symbol: SPX` or in two cells."""
    facts = {}
    for row in title:
        cells = [cell for cell in row if cell]
        label, value = cells if len(cells) == 2 else ",".join(cells).partition(":")[::2]
        for field in ("symbol", "date", "expiry", "spot"):
            if key(label) in ALIASES[field] and value.strip():
                facts[field] = value.strip()
                break
    return facts


def _stem(path: PurePath) -> str:
    return _SUFFIXES.sub("", path.name)
