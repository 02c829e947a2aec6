import pytest

from calibration import read_quotes


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file."""

    def read(content, spot=100, name="chain.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_quotes(path, spot=spot, **options)

    return read
