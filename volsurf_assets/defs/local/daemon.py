"""`dagster-daemon`, quicker to start a backfill and to record its dates.

All that is changed here is private to Dagster. Where it is gone, the daemon runs as it comes.
"""

import sys
from contextlib import suppress
from importlib.metadata import entry_points

import dagster as dg

from volsurf_assets.defs.local.instance import open_instance
from volsurf_assets.home import Home

_BACKFILL_SECONDS = 2
"""How often it looks for backfills. Dagster's 30 seconds are not a setting."""


def main() -> None:
    with suppress(ImportError):
        from dagster._daemon import controller

        controller.DEFAULT_DAEMON_INTERVAL_SECONDS = _BACKFILL_SECONDS
    with suppress(ImportError):
        from dagster._daemon.cli import run_command

        if any(option.name == "instance_ref" for option in run_command.params):
            with open_instance(Home.open()) as instance:  # runs and sensors inherit it
                sys.argv += ["--instance-ref", dg.serialize_value(instance.get_ref())]
    entry_points(group="console_scripts")["dagster-daemon"].load()()


if __name__ == "__main__":
    main()
