import pytest

from bundl_jax.sweep import cross_validation


@pytest.fixture
def no_report(monkeypatch):
    """Drawing the report takes longer than a small sweep."""
    monkeypatch.setattr(cross_validation, "build_report", lambda workdir: workdir.report)
