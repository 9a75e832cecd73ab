"""A proxy's causes are named by the rows of the case, and not by those that it stores."""

from dataclasses import replace

import pytest

import dualproxy
from dualproxy.grid.instances import Instances


@pytest.mark.slow
def test_a_case_with_other_rows_out_of_service_gets_its_own_rows():
    grid = dualproxy.read_case("ieee14")
    grid = replace(grid, rate=grid.rate / (1 + 20 * (grid.branch_row == 1)))
    proxy = dualproxy.fit(grid, Instances.nominal(grid), solves=1, jobs=1)
    shifted = replace(grid, branch_row=grid.branch_row + 100)
    own, other = (dualproxy.certify(case, proxy=proxy).cause[0] for case in (grid, shifted))
    kind, row, limit = own.split(maxsplit=2)
    assert (kind, other) == ("branch", f"branch {int(row) + 100} {limit}")
