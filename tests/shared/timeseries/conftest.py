import pytest

from shared.timeseries import read_series


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Save text or bytes as a file, and read it."""
    folder = tmp_path_factory.mktemp("series")

    def save_and_read(content, name="data.csv", **options):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(folder / name, **options)

    return save_and_read
