import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import dualproxy

NETWORK = dualproxy.read_case("ieee14")


@pytest.fixture(scope="module")
def proved(bank14, tmp_path_factory):
    """An optimum with a branch out, an optimum, and a violated dispatch."""
    path = tmp_path_factory.mktemp("upper") / "proof.parquet"
    loads = np.tile(NETWORK.pd, (3, 1)), np.tile(NETWORK.qd, (3, 1))
    outages = path.with_name("outages.csv")
    outages.write_text("instance,element,id\n0,branch,7\n")
    found = dualproxy.dispatch(NETWORK, loads, outages=outages)
    found.pg[2, 0] -= 1
    options = {"proxy": bank14, "outages": outages, "certificates": path}
    return dualproxy.certify(NETWORK, found, prove_feasible=True, **options), path, outages


def test_verify_alone_puts_the_optimum_between_two_numbers(proved):
    result, path, outages = proved
    assert result.status.tolist() == ["feasible", "feasible", "violated"]
    assert result.upper[:2] == pytest.approx(result.cost[:2], rel=1e-5)
    assert (result.bound[:2] < result.upper[:2]).all()
    assert (result.distance[:2] < 1e-4).all()
    assert np.isnan(result.upper[2])
    verdicts = dualproxy.verify(NETWORK, path, outages=outages)
    assert verdicts.valid.all()
    np.testing.assert_array_equal(verdicts.to_pandas()["upper"], result.upper)


def test_an_upper_bound_that_is_lowered_or_made_up_is_rejected(proved, tmp_path):
    result, path, outages = proved
    table = pq.read_table(path)
    claims = pa.array([result.upper[0] - 1e-6, float("nan"), 3000.0])
    forged = table.set_column(table.column_names.index("upper"), "upper", claims)
    pq.write_table(forged, tmp_path / "forged.parquet")
    verdicts = dualproxy.verify(NETWORK, tmp_path / "forged.parquet", outages=outages)
    assert not verdicts.valid.any()
    assert np.isnan(verdicts.upper).all()
