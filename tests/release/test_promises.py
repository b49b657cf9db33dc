"""What a release offered keeps working, and a home that it wrote keeps opening."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

from tests.driving import run, scalar
from tests.release.public_surface import SNAPSHOT, public_surface, undescribed
from volsurf_assets import Warehouse


def test_nothing_public_is_removed_or_changed(tmp_path):
    promised, offered = set(SNAPSHOT.read_text("utf-8").splitlines()), public_surface(tmp_path)
    assert not promised - offered
    assert not offered - promised, "add them with `python -m tests.release.public_surface`"


def test_everything_public_is_described():
    assert not sorted(undescribed())


@pytest.fixture
def old_home(tmp_path):
    """A simulated home of format 1, and what the release that wrote it read from it."""
    with tarfile.open(Path(__file__).with_name("format_1.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "home", json.loads((tmp_path / "expected.json").read_text())


def test_a_home_of_format_1_has_its_rows(old_home):
    home, expected = old_home
    warehouse = Warehouse(home)
    for query, answer in expected["queries"].items():
        assert warehouse.sql(query).to_numpy(float)[0].tolist() == pytest.approx(answer), query


def test_a_home_of_format_1_has_its_surfaces(old_home):
    home, expected = old_home
    warehouse = Warehouse(home)
    for each in expected["surfaces"]:
        surface = warehouse.surface(each["symbol"], each["date"], each["method"])
        found = surface.iv(each["strike"], each["tau"])
        np.testing.assert_allclose(found, each["iv"], rtol=1e-6, err_msg=each["method"])


def test_a_home_of_format_1_can_be_computed_again_without_its_source_files(old_home):
    home, _ = old_home
    before = scalar(home, query := "select avg(skewness) from moments where method = 'kernel_1d'")
    assert run(home, force=True, methods=["kernel_1d"], select=["moments"]) == 0
    assert scalar(home, query) == pytest.approx(before, rel=1e-3)
