import pytest

from dampc_ros.design import designer

_found = {}


@pytest.fixture(autouse=True)
def _searching(monkeypatch):
    """These tests run the search itself, once for each rig, whatever the cache holds."""
    monkeypatch.setattr(designer, "cached", lambda name, build: _found.get(name) or _found.setdefault(name, build()))
