"""The lines that thinkorswim puts above a chain."""

import re
from collections.abc import Sequence


def thinkorswim_title_facts(title: Sequence[Sequence[str]]) -> dict[str, str]:
    """The symbol and time of the first line, and the spot of the small table UNDERLYING."""
    facts = {}
    if named := re.search(r" for (\S+) on (.+)", title[0][0]):
        facts = {"symbol": named[1], "time": named[2]}
    for heading, names, values in zip(title, title[1:], title[2:], strict=False):
        underlying = dict(zip(map(str.upper, names), values, strict=False))
        if heading[0] == "UNDERLYING" and "LAST" in underlying:
            facts["spot"] = underlying["LAST"]
    return facts
