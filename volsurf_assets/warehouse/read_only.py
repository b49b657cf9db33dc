"""Opening a home that cannot be written to, such as a backup or a read-only mount."""

import shutil
import tempfile
import weakref
from pathlib import Path

from volsurf_assets.home import Home


def for_reading(home: Home) -> Home:
    """The home itself; or, if it is read-only, one with private copies of what reading may change.

    The copies last as long as the object that is returned.
    """
    if home.workspace or home.is_writable:
        return home
    private = Home(home.root, workspace=Path(tempfile.mkdtemp(prefix="volsurf-")))
    weakref.finalize(private, shutil.rmtree, str(private.workspace), ignore_errors=True)
    for original, copy in zip(
        (home.database, *home.manifests), (private.database, *private.manifests), strict=True
    ):
        # A database's log or journal holds what a writer has not finished.
        for ending in ("", ".wal", "-journal"):
            if (part := Path(f"{original}{ending}")).exists():
                shutil.copyfile(part, f"{copy}{ending}")
    return private
