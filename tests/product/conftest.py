import logging
import shutil
import sys

import pytest

from tests.driving import new_home, run, write_market
from volsurf_assets import cli


@pytest.fixture(scope="session")
def data(built_once):
    """The small market's files. Tests leave them as they are."""
    return built_once(write_market)


@pytest.fixture(scope="session")
def finished(built_once, data):
    """A home after one undisturbed run on those files. Tests leave it as it is."""

    def run_undisturbed(home):
        assert run(new_home(home), data) == 0

    return built_once(run_undisturbed)


@pytest.fixture
def home(tmp_path, finished):
    """A copy of that home."""
    return shutil.copytree(finished, tmp_path / "home")


@pytest.fixture
def empty(tmp_path):
    return new_home(tmp_path / "empty")


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs the command in this process, and gives its exit status, output and messages.

    What would show a traceback is raised.
    """

    def call(*arguments):
        logger = logging.getLogger("volsurf_assets")
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as stop:
            patch.setattr(sys, "argv", ["volsurf", *map(str, arguments)])
            patch.setattr(logger, "handlers", [])
            patch.setattr(logger, "propagate", True)
            cli.main()
        return (stop.value.code or 0, *capsys.readouterr())

    return call
