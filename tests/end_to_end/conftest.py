import os
import sys

import pytest


@pytest.fixture(autouse=True)
def install_under_test(monkeypatch):
    """Commands are started as `sys.executable -m cellgauge`. CELLGAUGE_PYTHON takes them from another install."""
    monkeypatch.setattr(sys, "executable", os.environ.get("CELLGAUGE_PYTHON", sys.executable))
