"""Large third-party data sets that the project does not ship. Tests that need them skip without them."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("GRIDFIELD_REFERENCE_DATA", ROOT.parent / "shared" / "data"))

needs_reference_data = pytest.mark.skipif(not DATA.is_dir(), reason="the reference data is absent")
