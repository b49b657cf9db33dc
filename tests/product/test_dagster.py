"""The pipeline through Dagster's own API, as the UI and the daemon use it."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import dagster as dg
import pytest
import requests

from tests.driving import DATES, VOLSURF, run, scalar
from volsurf_assets import VolsurfError, Warehouse
from volsurf_assets.defs.build import build_definitions
from volsurf_assets.defs.local.instance import open_instance
from volsurf_assets.home import Home
from volsurf_assets.settings import load_settings

BACKFILL = """
mutation ($params: LaunchBackfillParams!) {
  launchPartitionBackfill(backfillParams: $params) {
    ... on LaunchBackfillSuccess { backfillId }
    ... on Error { message }
  }
}"""


def definitions(home):
    return build_definitions(Home.open(home), load_settings(Home.open(home)))


def launch(home, first, last, assets=None):
    with open_instance(Home.open(home)) as instance:
        return (
            definitions(home)
            .resolve_job_def("pipeline")
            .execute_in_process(
                instance=instance,
                asset_selection=assets and [dg.AssetKey(name) for name in assets],
                run_config={"resources": {"executor": {"config": {"workers": 1}}}},
                tags={
                    "dagster/asset_partition_range_start": first,
                    "dagster/asset_partition_range_end": last,
                },
            )
        )


def until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (answer := condition()):
        assert time.monotonic() < deadline
        time.sleep(2)
    return answer


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return free.getsockname()[1]


def ask(port, query, **variables):
    """The answer of Dagster's web server, once it is up."""

    def post():
        with suppress(requests.ConnectionError):
            body = {"query": query, "variables": variables}
            return requests.post(f"http://127.0.0.1:{port}/graphql", json=body, timeout=120).json()

    return until(post)["data"]


def test_plain_dagster_dev_serves_the_assets_in_a_checkout(empty, tmp_path):
    checkout, port = Path(__file__).parents[2], free_port()
    (instance := tmp_path / "dagster_home").mkdir()
    shutil.copy(checkout / "dagster_home" / "dagster.yaml", instance)
    env = os.environ | {"DAGSTER_HOME": str(instance), "VOLSURF_HOME": str(empty)}
    command = [sys.executable, "-m", "dagster", "dev", "--host=127.0.0.1", f"--port={port}"]
    in_foreground = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, cwd=checkout, env=env, preexec_fn=in_foreground) as server:
        try:
            nodes = until(lambda: ask(port, "{ assetNodes { assetKey { path } } }")["assetNodes"])
        finally:
            server.terminate()
    assert {"assetKey": {"path": ["surface_kernel_1d"]}} in nodes


def test_each_enabled_method_has_an_asset_and_every_asset_is_described(empty):
    (empty / "volsurf.toml").write_text(
        'methods = ["svi", "wide"]\n[presets.wide]\nbase = "kernel_1d"\nbandwidth = 2'
    )
    dg.Definitions.validate_loadable(loaded := definitions(empty))
    specs = {spec.key.to_user_string(): spec for spec in loaded.resolve_all_asset_specs()}
    assert {"surface_svi", "surface_wide"} == {
        dep.asset_key.to_user_string() for dep in specs["surface_grid"].deps
    }
    assert all(spec.description for spec in specs.values())
    assert specs["clean_quotes"].metadata["dagster/column_schema"].columns[0].name == "date"


def test_partitions_stay_sorted_and_keep_their_status(empty, data):
    for date in (DATES[2], DATES[0], DATES[1]):
        run(empty, data / f"quotes_{date}.csv", select=["raw_quotes"])
    with open_instance(Home.open(empty)) as instance:
        assert instance.get_dynamic_partitions("dates") == DATES[:3]
        assert instance.get_materialized_partitions(dg.AssetKey("raw_quotes")) == set(DATES[:3])


def test_a_ranged_run_publishes_its_dates_with_metadata_and_checks(empty, data):
    run(empty, data, select=["source_files"])
    result = launch(empty, DATES[1], DATES[2])
    dates = Warehouse(empty).sql("select distinct date::text as d from moments order by 1")["d"]
    assert dates.tolist() == DATES[1:3]
    errors = {
        each.partition: each.metadata["loo rmse"].value
        for each in result.asset_materializations_for_node("cross_validation")
    }
    rmse = "select sqrt(avg((iv - predicted_iv) ** 2)) from cv_errors where protocol = 'loo'"
    assert errors[DATES[1]] == pytest.approx(scalar(empty, f"{rmse} and date = '{DATES[1]}'"))
    checks = {each.check_name: each.passed for each in result.get_asset_check_evaluations()}
    assert checks["every_quote_is_accounted_for"]


def test_an_assumed_rate_fails_its_check_and_warns(empty, data, tmp_path, caplog):
    stocks = (data / f"quotes_{DATES[0]}.csv").read_text().splitlines()
    (file := tmp_path / "stocks.csv").write_text("\n".join(s for s in stocks if "SIMX" not in s))
    run(empty, file, select=["rates"])
    assert "flat rate" in caplog.text
    [check] = launch(empty, DATES[0], DATES[0], ["rates"]).get_asset_check_evaluations()
    assert not check.passed


def test_a_reversed_range_is_an_error(home):
    with pytest.raises(dg.Failure, match="reversed"):
        launch(home, DATES[2], DATES[0], ["rates"])


def test_an_asset_without_its_inputs_says_so(empty, data):
    run(empty, data, select=["source_files"])
    with pytest.raises(VolsurfError, match="materialize its upstream"):
        launch(empty, DATES[0], DATES[0], ["clean_quotes"])


@pytest.mark.parametrize(
    ("addition", "cause"),
    [
        ("storage: [sqlite", "expected ',' or ']'"),
        ("storrage: {}", "storrage"),
        ("storage: {sqlite: {base_dir: {env: NOT_SET_ANYWHERE}}}", "NOT_SET_ANYWHERE"),
        ("run_storage: {module: not_installed, class: Runs}", "not_installed"),
    ],
)
def test_a_mistake_in_dagsters_settings_names_the_file_and_the_cause(empty, addition, cause):
    home = Home.open(empty)
    open_instance(home).dispose()
    with (home.dagster / "dagster.yaml").open("a") as settings:
        settings.write(addition)
    with pytest.raises(VolsurfError, match=f"dagster.yaml: .*{cause}") as refusal:
        run(empty)
    assert "site-packages" not in str(refusal.value)


@pytest.mark.slow
def test_the_ui_runs_a_backfill_and_picks_up_a_dropped_file(empty, data):
    run(empty, *(data / f"quotes_{date}.csv" for date in DATES[:3]), select=["source_files"])
    port = free_port()
    params = {
        "partitionNames": DATES[:2],
        "assetSelection": [{"path": [name]} for name in ("raw_quotes", "raw_trades", "rates")],
    }

    def n_dates(table):
        return scalar(empty, f"select count(distinct date) from {table}")

    as_background_job = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
    command = [*VOLSURF, "ui", "--home", empty, "--port", str(port)]
    with subprocess.Popen(command, preexec_fn=as_background_job) as server:
        try:
            backfill = ask(port, BACKFILL, params=params)["launchPartitionBackfill"]["backfillId"]
            with open_instance(Home.open(empty)) as instance:
                until(lambda: instance.get_backfill(backfill).status.value == "COMPLETED_SUCCESS")
            assert n_dates("rates") == 2
            shutil.copy(data / f"quotes_{DATES[3]}.csv", empty / "inbox")
            until(lambda: n_dates("moments") == 4)
        finally:
            server.terminate()
    assert server.returncode == 0
