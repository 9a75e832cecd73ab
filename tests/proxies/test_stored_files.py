"""Files of every released format open, and damaged ones are named."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import dualproxy
from dualproxy.files.stored import parquet, tensors
from dualproxy.files.stored.records import stored_rows
from dualproxy.relaxations.soc.variables import Dual
from dualproxy.solvers.sdp import mending

FORMAT_1 = Path(__file__).parents[1] / "data/format1"
CASE = FORMAT_1.parent / "oddities.m"
NETWORK = dualproxy.read_case(CASE)
EXPECTED = json.loads((FORMAT_1 / "expected.json").read_text())


@pytest.mark.parametrize("method", ["bank", "nu-polar", "lambda-rect"])
def test_format_1_proxies_give_their_bounds(method):
    result = dualproxy.bound(
        FORMAT_1 / f"{method}.safetensors", FORMAT_1 / "loads.parquet", case=CASE
    )
    np.testing.assert_allclose(result.bound, EXPECTED[method], rtol=1e-5)


def test_format_1_datasets_open_whole():
    dataset = parquet.StoredParquet(FORMAT_1 / "solutions.parquet")
    rows = list(stored_rows(dataset, ["objective"], Dual._fields))
    assert [row["objective"] for row in rows] == EXPECTED["objective"]
    assert all(len(row["lambda_p"]) == NETWORK.buses for row in rows)
    assert dataset.provenance["solver"]["name"] == "clarabel128"
    again = dualproxy.solve(CASE, FORMAT_1 / "solutions.parquet")
    np.testing.assert_allclose(again.objective, EXPECTED["objective"], rtol=1e-9)
    assert dualproxy.verify(
        CASE, FORMAT_1 / "certificates.parquet", FORMAT_1 / "loads.parquet"
    ).valid.all()


FORMAT_2 = FORMAT_1.with_name("format2")
EXPECTED_2 = json.loads((FORMAT_2 / "expected.json").read_text())


@pytest.mark.parametrize("method", ["bank", "sdp-bank", "plain-nu-polar", "nu-polar"])
def test_format_2_proxies_give_their_bounds(method, monkeypatch):
    proxy, case = FORMAT_2 / f"{method}.safetensors", FORMAT_2 / "case.m"
    mended = dualproxy.bound(proxy, FORMAT_2 / "loads.parquet", case=case)
    # The stored duals give what they gave. Mending them near an outage can only add to that.
    monkeypatch.setattr(mending, "_ROUNDS", ())
    result = dualproxy.bound(proxy, FORMAT_2 / "loads.parquet", case=case)
    np.testing.assert_allclose(result.bound, EXPECTED_2[method], rtol=1e-4)
    assert (result.bound <= mended.bound).all()
    assert (mended.bound <= np.nan_to_num(EXPECTED_2["cost"], nan=np.inf)).all()
    assert dualproxy.load_proxy(proxy).relaxation.network.gen_row.tolist() == [1, 2, 3, 5]


def test_format_2_datasets_open_whole():
    case = FORMAT_2 / "case.m"
    solutions = parquet.StoredParquet(FORMAT_2 / "solutions.parquet")
    assert len(next(stored_rows(solutions, ["status"], ["dc_p"]))["dc_p"]) == 1
    again = dualproxy.solve(case, FORMAT_2 / "solutions.parquet", cones="pair")
    np.testing.assert_allclose(again.objective, EXPECTED_2["objective"], rtol=1e-9)
    checked = dualproxy.certify(case, FORMAT_2 / "dispatches.parquet", relaxation="soc")
    assert "violated" not in checked.status
    np.testing.assert_allclose(checked.cost, EXPECTED_2["cost"], rtol=1e-12)
    tables = {name: FORMAT_2 / f"{name}.csv" for name in ("outages", "generators")}
    for relaxation in ("soc", "sdp-tight"):
        verdicts = dualproxy.verify(case, FORMAT_2 / f"{relaxation}-certificates.parquet", **tables)
        assert verdicts.valid.tolist() == [True] * 3


FORMAT_3 = FORMAT_1.with_name("format3")
EXPECTED_3 = json.loads((FORMAT_3 / "expected.json").read_text())


@pytest.mark.parametrize("method", ["bank", "sdp-bank", "nu-polar"])
def test_format_3_proxies_give_their_bounds(method):
    result = dualproxy.bound(FORMAT_3 / f"{method}.safetensors", FORMAT_3 / "loads.parquet")
    np.testing.assert_allclose(result.bound, EXPECTED_3[method], rtol=1e-4)


def test_format_3_certificates_prove_both_ends():
    network = dualproxy.load_proxy(FORMAT_3 / "bank.safetensors").relaxation.network
    assert all(map(np.any, (network.end_gs, network.limits_current, network.tied_ratio)))
    path = FORMAT_3 / "certificates.parquet"
    assert "chain" in parquet.read_columns([path], ["relaxation"])["relaxation"]
    verdicts = dualproxy.verify(network, path, FORMAT_3 / "loads.parquet")
    assert verdicts.valid.all()
    assert verdicts.bound.tolist() == EXPECTED_3["bound"]
    assert verdicts.upper[:2].tolist() == EXPECTED_3["upper"]


FORMAT_4 = FORMAT_1.with_name("format4")
EXPECTED_4 = json.loads((FORMAT_4 / "expected.json").read_text())


def test_a_format_4_proxy_keeps_its_starts_and_its_nets_names():
    proxy = dualproxy.load_proxy(FORMAT_4 / "sdp-bank.safetensors")
    network = proxy.relaxation.network
    assert len(proxy.starts) == 4
    assert ("gen", 3) in network.labels.net.generators.values()
    assert network.labels.voltages.cells
    found = dualproxy.dispatch(network, FORMAT_4 / "loads.parquet", proxy=proxy)
    assert set(found.step) == {"proxy"}
    np.testing.assert_allclose(found.bound, EXPECTED_4["sdp-bank"], rtol=1e-6)
    np.testing.assert_allclose(found.cost, EXPECTED_4["cost"], rtol=1e-3)


def test_a_format_4_certificate_proves_the_bound_of_its_secants():
    verdicts = dualproxy.verify("case24_ieee_rts__sad", FORMAT_4 / "certificates.parquet")
    assert verdicts.valid.all()
    assert verdicts.bound.tolist() == EXPECTED_4["bound"]


@pytest.mark.parametrize("name", ["bank.safetensors", "loads.parquet"])
def test_damage_anywhere_is_named_or_harmless(name, tmp_path):
    def content(path):
        if name == "loads.parquet":
            loads = dualproxy.read_loads(path, NETWORK)
            return loads.instance.tolist(), loads.pd.tolist(), loads.qd.tolist()
        return dualproxy.bound(path, (NETWORK.pd, NETWORK.qd)).bound.tolist()

    whole, path, expected = (
        (FORMAT_1 / name).read_bytes(),
        tmp_path / name,
        content(FORMAT_1 / name),
    )
    for place in range(1, len(whole), 23):
        path.write_bytes(whole[:place])
        with pytest.raises(dualproxy.InputError, match=re.escape(name)):
            content(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        try:
            outcome = content(path) == expected
        except dualproxy.InputError as error:
            outcome = name in str(error)
        assert outcome, place


def test_a_later_format_asks_for_a_later_release(monkeypatch):
    monkeypatch.setattr(tensors, "FORMAT_VERSION", 0)
    monkeypatch.setattr(parquet, "FORMAT_VERSION", 0)
    for read, name in (
        (dualproxy.load_proxy, "bank.safetensors"),
        (parquet.StoredParquet, "loads.parquet"),
    ):
        with pytest.raises(dualproxy.InputError, match="needs a newer dualproxy"):
            read(FORMAT_1 / name)
