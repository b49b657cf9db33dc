from textwrap import dedent

import pytest

from tests.ingest.sample_files import read


@pytest.fixture
def load(tmp_path):
    """Saves text or bytes under a name, and reads the file."""

    def save_and_read(content, name="chain.csv", **options):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else dedent(content).encode())
        return read(path, **options)

    return save_and_read
