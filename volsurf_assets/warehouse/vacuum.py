"""Removing files that no table lists any more."""

import shutil
import time
from pathlib import Path

from volsurf_assets.home import Home
from volsurf_assets.warehouse.manifest import Manifest
from volsurf_assets.warehouse.publish import publish
from volsurf_assets.warehouse.table import DATE_FOLDER


def publish_and_tidy(home: Home, grace_hours: float) -> list[int]:
    """Publish, then remove what no view has listed for so long. Gives the sizes of those files.

    The grace period is for clients that still read an earlier snapshot.
    """
    with home.lock(), Manifest(home) as manifest:
        publish(home)
        manifest.mark_unlisted()
        limit = time.time() - 3600 * grace_hours
        expired = [
            path for path, since in manifest.superseded().items() if since and since <= limit
        ]
        sizes = _remove([home.store / path for path in expired])
        with manifest.transaction():
            manifest.forget(expired)
    return sizes


def vacuum(home: Home) -> list[int]:
    """Remove every superseded file, and whatever interrupted runs left. Gives their sizes."""
    with home.lock():
        sizes = publish_and_tidy(home, grace_hours=0)
        with Manifest(home) as manifest:
            current = {home.store / path for path in manifest.current_paths()}
        ours = [*home.store.glob("*/*.parquet"), *home.store.glob("*/.*.tmp")]
        with home.lock("publish"):
            sizes += _remove([path for path in ours if path not in current])
            sizes += _remove(list(home.root.glob(f".{'?' * 32}.tmp*")))
        for folder in home.store.glob("scratch-*"):
            shutil.rmtree(folder)
        for folder in home.store.glob(f"{DATE_FOLDER}*"):
            if not any(folder.iterdir()):
                folder.rmdir()
    return sizes


def _remove(paths: list[Path]) -> list[int]:
    sizes = []
    for path in filter(Path.exists, paths):
        sizes.append(path.stat().st_size)
        path.unlink()
    return sizes
