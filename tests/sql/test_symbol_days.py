"""The manual's merge with CRSP gives each symbol and date the next day's return of its firm."""

import re
from pathlib import Path

import pandas as pd

from tests.driving import DATES, MARKET, run
from volsurf_assets import Warehouse

PAGE = Path(__file__).parents[2] / "docs" / "signals.md"


def test_the_merge_with_crsp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quotes = pd.concat(map(MARKET.quotes, DATES[:2]))
    quotes = quotes[quotes["symbol"] == "ZAAA"].assign(secid=5001)
    quotes.to_csv("quotes.csv", index=False)
    assert run("home", Path("quotes.csv"), methods=["arbfree"]) == 0

    # The link moves to another permno on the second date.
    link = {"secid": 5001, "permno": [11, 22], "sdate": DATES[:2], "edate": [DATES[0], DATES[3]]}
    pd.DataFrame(link).to_csv("link.csv", index=False)
    crsp = [(n, date, n + day / 10) for n in (11, 22) for day, date in enumerate(DATES)]
    pd.DataFrame(crsp, columns=["permno", "date", "ret"]).to_csv("crsp.csv", index=False)

    [query] = re.findall("```sql(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    merged = Warehouse("home").sql(query).sort_values("date")
    assert merged[["crsp_permno", "next_return"]].to_numpy().tolist() == [[11, 11.1], [22, 22.2]]
    assert merged["skewness"].notna().all()
