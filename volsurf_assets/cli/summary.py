"""What a run says when it ends: what it read and rejected, the ranking, and what to type next."""

import shlex
import shutil
import sysconfig
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console

from volsurf_assets.cli.terminal import messages, printable, show_message, show_table
from volsurf_assets.client import Warehouse
from volsurf_assets.home import Home
from volsurf_assets.warehouse.catalogue.market import CLEAN_QUOTES, RAW_QUOTES
from volsurf_assets.warehouse.manifest import NO_METHOD, Manifest, Source
from volsurf_assets.wording import counted, percent

_NOTES_SHOWN = 5
_REJECTED = "rejected: "
_REASONS = {
    "bad_strike": "the strike is not a positive number",
    "adjusted_contract": "a contract adjusted for a split or merger",
    "duplicate": "another quote of the same contract is used",
    "expired": "no time is left to settlement",
    "untraded": "a price without a trade behind it",
    "no_bid": "nobody bids",
    "crossed": "the bid is above the ask",
    "no_forward": "the expiry has no forward price",
    "below_intrinsic": "priced below its exercise value",
    "above_bound": "priced above what it can ever pay",
    "no_iv": "no volatility gives its price",
    "filtered": "left out by your cleaning settings",
    "stale": "out of line with the quotes beside it",
}
# The ten folds are the one protocol that every method runs.
_RANKING = """
    select asset_class, method, printf('%.5f', rmse), printf('%.5f', mae),
        printf('%.1f%%', 100 * inside_spread), format('{:,}', n)
    from ranking
    where asset_class != 'all'
    qualify dense_rank() over (order by protocol != 'kfold', protocol != 'loo', protocol) = 1
    order by asset_class, rank, method
"""


def show_files(new: Sequence[Source], n_failed: int) -> None:
    """Say what these files held, and what was assumed in reading them."""
    if not new:
        return
    of = f"{len(new):,} of " if n_failed else ""
    show_message(f"\nRead {of}{counted(len(new) + n_failed, 'file')}:")
    for kind in dict.fromkeys(source.kind for source in new):
        files = [source for source in new if source.kind == kind]
        n_rows = sum(source.n_rows for source in files)
        where = Path(files[0].source).name if len(files) == 1 else counted(len(files), "file")
        show_message(f"  {counted(n_rows, 'row')} of {kind or 'data'}, from {where}")
    notes = [note for source in new for note in (source.message or "").splitlines()]
    for note in notes[:_NOTES_SHOWN]:
        show_message(f"note: {note}")
    if (n_more := len(notes) - _NOTES_SHOWN) > 0:
        show_message(f"The table source_files has {counted(n_more, 'more note')}.")


def show_cleaning(manifest: Manifest, dates: Sequence[str]) -> None:
    """Say how many quotes of these dates were kept, and why the others were not."""
    raw = manifest.results(RAW_QUOTES.name)
    metrics = manifest.metrics(CLEAN_QUOTES.name, NO_METHOD)
    dates = [date for date in dates if date in metrics and raw[date].n_rows]
    if not dates:
        return
    reasons: Counter[str] = Counter()
    for date in dates:
        reasons.update({k: int(n) for k, n in metrics[date].items() if k.startswith(_REJECTED)})
    n_quotes, n_rejected = sum(raw[date].n_rows for date in dates), reasons.total()
    when = dates[0] if len(dates) == 1 else f"{len(dates):,} dates, {dates[0]} to {dates[-1]}"
    show_message(f"\nKept {n_quotes - n_rejected:,} of {counted(n_quotes, 'quote')} on {when}.")
    if n_rejected:
        show_message(f"Rejected {n_rejected:,} ({percent(n_rejected / n_quotes)}):")
    for key, count in reasons.most_common():
        reason, width = key.removeprefix(_REJECTED), len(f"{n_rejected:,}")
        show_message(f"  {count:{width},}  {reason:17}  {_REASONS.get(reason, '')}".rstrip())


def show_ranking(home: Home, console: Console = messages) -> None:
    """The methods by their error over all of the home's dates, if they were cross-validated."""
    with Warehouse(home.root).connect() as connection:
        rows = connection.execute(_RANKING).fetchall()
    if rows:
        console.print("\nErrors of implied volatility on held-out quotes, best first:")
        names = ["asset class", "method", "RMSE", "MAE", "inside the spread", "quotes"]
        show_table(names, rows, console=console)


def show_next(home: Home, commands: Sequence[str], console: Console = messages) -> None:
    """Offer these commands, each with the home unless they would find it by themselves."""
    option = "" if home == Home.locate() else f" --home {typed(home.root)}"
    console.print("Try next:")
    for command in commands:
        console.print(printable(f"  {program()} {command}{option}"), soft_wrap=True)


def program() -> str:
    """The command as one would type it. Under `make demo` it is not on the path."""
    script = Path(sysconfig.get_path("scripts")) / "volsurf"
    return "volsurf" if shutil.which("volsurf") or not script.exists() else typed(script)


def typed(path: Path) -> str:
    """A path as one would type it in a shell here."""
    path, here = path.absolute(), Path.cwd()
    return shlex.quote(str(path.relative_to(here) if path.is_relative_to(here) else path))
