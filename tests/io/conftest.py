import pytest


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a scratch file, with its line ends as they are."""

    def write(content, name="feeder.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
