"""What a release offered keeps working, and a home that it wrote keeps opening."""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.driving import run, scalar
from tests.release.public_surface import SNAPSHOT, public_surface, undescribed
from volsurf_assets import Warehouse
from volsurf_assets.home import FORMAT_VERSION
from volsurf_assets.warehouse.catalogue import TABLES


def test_nothing_public_is_removed_or_changed(tmp_path):
    promised, offered = set(SNAPSHOT.read_text("utf-8").splitlines()), public_surface(tmp_path)
    assert not promised - offered
    assert not offered - promised, "add them with `python -m tests.release.public_surface`"


def test_everything_public_is_described():
    assert not sorted(undescribed())


@pytest.fixture(params=sorted(Path(__file__).parent.glob("format_*.tar.xz")), ids=lambda p: p.name)
def old_home(tmp_path, request):
    """A simulated home of each format, and what the release that wrote it read from it."""
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "home", json.loads((tmp_path / "expected.json").read_text())


def test_an_old_home_has_its_rows_and_every_new_column(old_home):
    home, expected = old_home
    warehouse = Warehouse(home)
    for query, answer in expected["queries"].items():
        assert warehouse.sql(query).to_numpy(float)[0].tolist() == pytest.approx(answer), query
    for table in TABLES:
        assert warehouse.sql(f"from {table.name}").columns.tolist() == table.column_names
    assert (home / "format_version").read_text() == f"{FORMAT_VERSION}\n"


def test_an_old_home_has_its_surfaces(old_home):
    home, expected = old_home
    warehouse = Warehouse(home)
    for each in expected["surfaces"]:
        surface = warehouse.surface(each["symbol"], each["date"], each["method"])
        found = surface.iv(each["strike"], each["tau"])
        np.testing.assert_allclose(found, each["iv"], rtol=1e-6, err_msg=each["method"])


def test_an_old_home_can_be_computed_again_without_its_source_files(old_home):
    home, _ = old_home
    before = scalar(home, query := "select avg(skewness) from moments where method = 'kernel_1d'")
    assert run(home, force=True, methods=["kernel_1d"], select=["moments"]) == 0
    assert scalar(home, query) == pytest.approx(before, rel=1e-3)


@pytest.mark.slow
def test_the_next_run_on_an_old_home_computes_all_that_has_changed(old_home, tmp_path):
    """Fails if a dataset's results have changed and its `version` has not."""
    home, _ = old_home
    forced = shutil.copytree(home, tmp_path / "forced")
    assert run(home) == run(forced, force=True) == 0
    ours, theirs = Warehouse(home), Warehouse(forced)
    for table in TABLES:
        query = f"from {table.name} order by all"
        pd.testing.assert_frame_equal(ours.sql(query), theirs.sql(query), obj=table.name)
