import pytest

import wattahead


@pytest.fixture
def imported(tmp_path):
    """Read contents as `wattahead import` does, from files named 0.csv, 1.csv and so on."""

    def read(*contents, **stated):
        files = [tmp_path / f"{number}.csv" for number in range(len(contents))]
        for file, content in zip(files, contents, strict=True):
            file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return wattahead.read_measurements(files, **{"timezone": "UTC"} | stated)

    return read
