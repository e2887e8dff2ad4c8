import signal

import pytest

from loopdag.compiler import program_cache
from loopdag.dag.ownership import forget

# A run that was started in the background ignores SIGINT, and so would its children. At a terminal none does.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def afresh(monkeypatch):
    """For tests that replace a rule: no graph or schedule from before, and none left behind. A call forgets again."""
    monkeypatch.setattr(program_cache, "folder", lambda: None)
    forget()
    yield forget
    forget()
