"""`volsurf demo`: the whole product on a simulated market."""

import shlex
import shutil
import sysconfig
from pathlib import Path

from volsurf_assets.cli.run import Request, run_request
from volsurf_assets.cli.terminal import show, show_message, show_table
from volsurf_assets.client import Warehouse
from volsurf_assets.datasets import REPORT_ASSET
from volsurf_assets.errors import VolsurfError
from volsurf_assets.home import Home, write_text
from volsurf_assets.warehouse.manifest import Manifest
from volsurf_core.simulation import SimulatedMarket

MARKET = SimulatedMarket(n_dates=12, n_stocks=6, n_trades=45)

_FOLDER = "simulated"
_RANKING = """
    select asset_class, method, printf('%.5f', rmse), printf('%.5f', mae),
        printf('%.1f%%', 100 * inside_spread)
    from ranking where protocol = 'kfold' and asset_class != 'all' order by asset_class, rank
"""


def run_demo(home: Home, workers: int | None) -> None:
    with Manifest(home) as manifest:
        if any(not name.startswith(f"inbox/{_FOLDER}/") for name in manifest.sources()):
            raise VolsurfError(f"{home.root} holds your own data; give the demo another --home")
    show_message(f"Simulating an index and {MARKET.n_stocks} stocks on {MARKET.n_dates} dates.")
    show_message("The first run also compiles the numerical code, which takes about a minute.")
    _write_files(home)
    if run_request(home, Request(select=[REPORT_ASSET], workers=workers)):
        raise VolsurfError(f"the demo's files in {home.inbox} could not be read")
    warehouse = Warehouse(home.root)
    show("\nErrors of implied volatility on held-out quotes, best first:\n")
    with warehouse.connect() as connection:
        names = ["asset class", "method", "RMSE", "MAE", "inside the spread"]
        show_table(names, connection.execute(_RANKING).fetchall())
    # Under `make demo`, the environment is not activated and the command is not on the path.
    script = Path(sysconfig.get_path("scripts")) / "volsurf"
    program = "volsurf" if shutil.which("volsurf") else _typed(script)
    option = f"--home {_typed(home.root)}"
    show("\nTry next:\n")
    show(f"  {program} ui {option}")
    show(f'  {program} sql "from term_moments where days = 30 limit 10" {option}')
    show(f"  {program} run YOUR_QUOTES.csv")
    show(f"\nThe report, for any browser: {home.report}")


def _typed(path: Path) -> str:
    """A path as one would type it in a shell here."""
    path, here = path.absolute(), Path.cwd()
    return shlex.quote(str(path.relative_to(here) if path.is_relative_to(here) else path))


def _write_files(home: Home) -> None:
    """As a vendor would deliver them. A file that is already there is left alone."""
    tables = {"closes": MARKET.closes(), "sectors": MARKET.sectors(), "rates": MARKET.curves()}
    for date in MARKET.dates:
        tables |= {f"quotes_{date}": MARKET.quotes(date), f"trades_{date}": MARKET.trades(date)}
    folder = home.inbox / _FOLDER
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        path, text = folder / f"{name}.csv", table.to_csv(index=False, lineterminator="\n")
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            write_text(path, text)
