import pytest
from small_scans import PROCESS

import loopdag


@pytest.fixture
def file(tmp_path):
    (tmp_path / "process.toml").write_text(PROCESS)
    return tmp_path / "process.toml"


@pytest.fixture
def process(file):
    return loopdag.load_process(file)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "scan.zarr"
