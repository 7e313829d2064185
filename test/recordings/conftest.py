import pytest

from navest_ros.tables import TABLES, Columns


@pytest.fixture
def beacons(monkeypatch):
    """A table with a text column, added as a new sensor's would be."""
    monkeypatch.setitem(TABLES, 'beacons', Columns(('t', 'name', 'distance'), ('x',), ('name',)))
    return 'beacons'
