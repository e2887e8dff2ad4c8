import pytest
from written_points import PROCESS

import loopdag


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(content, process=PROCESS, reader=loopdag.read_momenta, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(path, process, **options)

    path = tmp_path_factory.mktemp("momenta") / "points.dat"
    return read
