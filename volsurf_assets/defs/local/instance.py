"""The Dagster instance inside a home."""

import shutil
from pathlib import Path

import dagster as dg
from dagster._core.instance.ref import InstanceRef

from volsurf_assets.defs.jobs import UNFINISHED
from volsurf_assets.defs.local.event_log import ConnectedEventLog
from volsurf_assets.errors import VolsurfError
from volsurf_assets.home import Home, bundled

_DEFAULTS = bundled("dagster_home") / "dagster.yaml"
# Dagster's capture of a step's output would take over the terminal, and with it the progress bars.
_NO_CAPTURE = {
    "compute_logs": {
        "module": "dagster._core.storage.noop_compute_log_manager",
        "class": "NoOpComputeLogManager",
    }
}
FROM_COMMAND_LINE = {"volsurf/trigger": "command line"}


def open_instance(home: Home) -> dg.DagsterInstance:
    """The home's instance, which is made on first use."""
    settings = home.dagster / "dagster.yaml"
    with home.lock("instance"):
        if not settings.exists():
            _create(home)
    try:
        return _open(home.dagster)
    except Exception as error:  # YAML, Dagster, its plugins and their drivers share no other base
        if settings.read_bytes() == _DEFAULTS.read_bytes():
            raise
        raise VolsurfError(f"{settings}: Dagster cannot start: {_cause(error)}") from error


def fail_abandoned_runs(instance: dg.DagsterInstance) -> None:
    """A killed command leaves its run unfinished, which would block the UI's queue for good.

    Call it while holding the home's write lock, when no command can be running.
    """
    for run in instance.get_runs(dg.RunsFilter(tags=FROM_COMMAND_LINE, statuses=UNFINISHED)):
        instance.report_run_failed(run, "Its process ended before it did.")


def _cause(error: Exception) -> str:
    """On one line, and without the schema and the stack that Dagster adds to a faulty setting."""
    findings = error.errors if isinstance(error, dg.DagsterInvalidConfigError) else []
    cause = "; ".join(each.message.partition("Stack Trace:")[0] for each in findings) or str(error)
    return " ".join(cause.split())


def _create(home: Home) -> None:
    """Built aside and renamed, since Dagster cannot open databases that it only half made."""
    with home.scratch() as scratch:
        draft = Path(scratch) / "dagster"
        draft.mkdir()
        shutil.copyfile(_DEFAULTS, draft / "dagster.yaml")
        _open(draft).dispose()
        if home.dagster.exists():
            shutil.copyfile(draft / "dagster.yaml", home.dagster / "dagster.yaml")
        else:
            draft.rename(home.dagster)


def _open(folder: Path) -> dg.DagsterInstance:
    ref = InstanceRef.from_dir(str(folder), overrides=_NO_CAPTURE)
    if ref.event_storage_data and ref.event_storage_data.class_name == "SqliteEventLogStorage":
        connected = ref.event_storage_data._replace(
            module_name=ConnectedEventLog.__module__, class_name=ConnectedEventLog.__name__
        )
        ref = ref._replace(storage_data=None, event_storage_data=connected)
    return dg.DagsterInstance.from_ref(ref)
