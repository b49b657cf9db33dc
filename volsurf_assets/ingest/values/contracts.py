"""The words and symbols that describe an option."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from volsurf_assets.ingest.fields import key

# Polygon puts O: before an OSI symbol, and brokers a dot or a dash.
_SERIES = re.compile(r"(?:O:|[.-])?([A-Z][A-Z0-9./]{0,6}?)[ _]*(\d\d)(\d\d)(\d\d)([CP])")
_OPTION_TYPES = {
    **dict.fromkeys(("c", "call", "calls", "calloption", "ce"), "C"),
    **dict.fromkeys(("p", "put", "puts", "putoption", "pe"), "P"),
}
_EXERCISES = {
    **dict.fromkeys(("a", "am", "amer", "american"), "american"),
    **dict.fromkeys(("e", "eu", "eur", "euro", "european"), "european"),
}
_SETTLEMENTS = {
    **dict.fromkeys(("am", "1", "1.0", "true"), "AM"),
    **dict.fromkeys(("pm", "0", "0.0", "false"), "PM"),
}
_TIMINGS = {
    "before_open": re.compile(
        r"bmo|bto|am|morning|(time)?(before|pre)(the)?(market|open|bell|$).*"
    ),
    "after_close": re.compile(
        r"amc|pm|evening|(time)?(after|post)(the)?(market|close|hours|bell|$).*"
    ),
    "": re.compile(r"dmh|dmt|tas|tns|tbd|tba|unknown|during.*|timenotsupplied"),
}


class Series(NamedTuple):
    """An OSI symbol without its strike."""

    root: str
    expiry: date
    option_type: str


@lru_cache(maxsize=65_536)
def series_of(text: str) -> Series | None:
    """The parts of `SPXW  260821C`, or None if the text is not the start of an OSI symbol."""
    if (match := _SERIES.fullmatch(text[:40].strip().upper())) is None:
        return None
    try:
        return Series(match[1], date(2000 + int(match[2]), int(match[3]), int(match[4])), match[5])
    except ValueError:
        return None


def is_contract(text: str) -> bool:
    """Whether the text is an OSI symbol."""
    series = text.rstrip("0123456789.")
    return series != text and series_of(series) is not None


def option_type_of(text: str) -> str | None:
    return _OPTION_TYPES.get(key(text))


def exercise_of(text: str) -> str | None:
    return _EXERCISES.get(key(text))


def settlement_of(text: str) -> str | None:
    """AM or PM, also from a flag for AM settlement."""
    return _SETTLEMENTS.get(text.lower()) or _SETTLEMENTS.get(key(text))


def timing_of(text: str) -> str | None:
    """`before_open` or `after_close` for an announcement, and "" for a word that says neither."""
    return next((name for name, words in _TIMINGS.items() if words.fullmatch(key(text))), None)
