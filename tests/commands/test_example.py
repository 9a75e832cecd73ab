import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples/certify_a_network.py"


@pytest.mark.slow
def test_a_trained_networks_dispatches_are_repaired_and_certified():
    command = [sys.executable, EXAMPLE, "--train", "24", "--test", "4", "--solves", "3"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "repaired: 4 of 4 feasible" in printed
    assert 0 < float(re.findall(r"within (\S+)%", printed)[-1]) < 3
