import shutil

import pytest

from tests.driving import new_home, run, write_market


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    """The small market's files. Tests leave them as they are."""
    return write_market(tmp_path_factory.mktemp("data"))


@pytest.fixture(scope="session")
def finished(tmp_path_factory, data):
    """A home after one undisturbed run on those files. Tests leave it as it is."""
    home = new_home(tmp_path_factory.mktemp("finished"))
    assert run(home, data) == 0
    return home


@pytest.fixture
def home(tmp_path, finished):
    """A copy of that home."""
    return shutil.copytree(finished, tmp_path / "home")


@pytest.fixture
def empty(tmp_path):
    return new_home(tmp_path / "empty")
