import pytest

from loopdag.compiler import program_cache
from loopdag.dag import graph
from loopdag.scheduler import schedule


@pytest.fixture
def afresh(monkeypatch):
    """For tests that replace a rule: no graph or schedule from before, and none left behind. A call forgets again."""

    def forget():
        for cache in (graph._of_diagrams, graph._of_processes, schedule._small, schedule._large):
            cache.cache_clear()

    monkeypatch.setattr(program_cache, "folder", lambda: None)
    forget()
    yield forget
    forget()
