import os
import subprocess
import sys
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of vendors' files, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the vendors' sample data is not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def demo_home(tmp_path_factory):
    """The home that `volsurf demo` makes, built once for all test processes. Leave it as it is.

    What the command printed is in `demo.txt` beside it.
    """
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent
    with FileLock(folder / "demo.lock"):
        if not (printed := folder / "demo.txt").exists():
            command = [sys.executable, "-m", "volsurf_assets", "demo"]
            printed.write_bytes(subprocess.check_output(command, cwd=folder))
    return folder / "volsurf_demo"
