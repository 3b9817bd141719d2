import pytest

from radar_safe.evaluation.report import write
from radar_safe.evaluation.report.figures import FIGURES


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(write, "draw_figures", lambda *_: {f"{name}.svg": b"" for name in FIGURES})
