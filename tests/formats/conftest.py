import pytest


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    """Messages then name files by short paths, and can be compared whole."""
    monkeypatch.chdir(tmp_path)
