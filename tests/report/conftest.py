import pytest

from tests.driving import DATES, MARKET, new_home, volsurf
from tests.report.reading import Report


@pytest.fixture(scope="session")
def demo(demo_home, tmp_path_factory):
    """The demo's whole report."""
    return Report(demo_home, tmp_path_factory.mktemp("report") / "demo.html")


@pytest.fixture(scope="session")
def odd_names():
    """Symbols and sectors that would be markup, if they were not escaped."""
    symbols = ["<script>", "</script>", "O'X"]
    return symbols, ["<img src=x>", "</script><b>R&D", "$x$ O'X"]


@pytest.fixture(scope="session")
def odd_home(tmp_path_factory, odd_names):
    """Three copies of a stock under those names, on two dates."""
    folder, (symbols, sectors) = tmp_path_factory.mktemp("odd"), odd_names
    home, stock = new_home(folder / "home"), MARKET.sectors()["symbol"][0]
    for date in DATES[:2]:
        quotes = MARKET.quotes(date).query(f"symbol == '{stock}'").drop(columns="root")
        for position, symbol in enumerate(symbols):
            quotes.assign(symbol=symbol).to_csv(folder / f"{date}_{position}.csv", index=False)
    rows = [f"{symbol},{sector}" for symbol, sector in zip(symbols, sectors, strict=True)]
    (folder / "sectors.csv").write_text("\n".join(["symbol,sector", *rows]))
    # In a process of its own, since Dagster cannot run inside Playwright's event loop.
    done = volsurf(
        "run",
        *folder.glob("*.csv"),
        "--home",
        home,
        "--workers",
        1,
        "--select",
        "cv_summary",
        "--select",
        "moments",
    )
    assert done.returncode == 0, done.stderr
    return home


@pytest.fixture
def open_page(browser):
    """Opens a file. The test fails if the page logs an error or asks for anything else."""
    context, problems = browser.new_context(offline=True), []
    context.set_default_timeout(60_000)

    def opened(path, width=1280):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 900})
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.on(
            "console", lambda message: message.type == "error" and problems.append(message.text)
        )
        local = (path.as_uri(), "blob:", "data:")
        page.on("request", lambda asked: asked.url.startswith(local) or problems.append(asked.url))
        page.goto(path.as_uri())
        return page

    yield opened
    context.close()
    assert problems == []
