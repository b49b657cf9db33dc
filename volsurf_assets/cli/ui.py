"""`volsurf ui`: Dagster's web server and daemon on one home."""

import os
import signal
import socket
import subprocess
import sys

from volsurf_assets.cli.terminal import show_message
from volsurf_assets.defs.local.instance import fail_abandoned_runs, open_instance
from volsurf_assets.defs.partitions import sync_partitions
from volsurf_assets.errors import VolsurfError
from volsurf_assets.home import HOME_VARIABLE, Home
from volsurf_assets.settings import load_settings
from volsurf_assets.warehouse.publish import publish

_HOST = "127.0.0.1"


def serve(home: Home, port: int) -> None:
    """Run until interrupted."""
    load_settings(home)  # a mistake in them is clearer here than as a failed code location
    with socket.socket() as probe:
        if probe.connect_ex((_HOST, port)) == 0:
            raise VolsurfError(f"port {port} is in use; choose another with --port")
    with home.lock(), open_instance(home) as instance:
        publish(home)
        fail_abandoned_runs(instance)
        sync_partitions(instance, home)
    command = [sys.executable, "-m", "dagster", "dev", "-m", "volsurf_assets.definitions"]
    command += ["--host", _HOST, "--port", str(port)]
    environment = os.environ | {
        HOME_VARIABLE: str(home.root),
        "DAGSTER_HOME": str(home.dagster),
    }
    show_message(f"Starting the Dagster UI at http://{_HOST}:{port}; Ctrl-C stops it.")
    show_message(f"Files dropped in {home.inbox} are picked up.")
    log_file = home.dagster / "ui.log"
    with (
        log_file.open("w") as log,
        subprocess.Popen(
            command, env=environment, cwd=home.dagster, stdout=log, stderr=subprocess.STDOUT
        ) as server,
    ):
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, lambda *_: server.terminate())
        if server.wait() > 0:
            raise VolsurfError(f"Dagster stopped with an error; its log is {log_file}")
