"""The target `certification`, against one run of `certify`."""

import numpy as np
import pandas as pd
import pytest

import dualproxy
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.grid.sampler import Sampler
from dualproxy.stages import certification
from dualproxy.stages.config import CertificationSettings
from workflows import certification_config, dualproxy_run, planned_rules

pytestmark = pytest.mark.slow


def test_shards_give_the_table_of_one_run(tmp_path, bank14):
    config = certification_config(tmp_path)
    config["certification"] |= {"proxy": str(bank14), "certificates": True, "save_dispatch": True}
    code, printed, complaints = dualproxy_run(tmp_path, config, "certification", "--cores", "2")
    assert code == 0, complaints
    assert "Certified the dispatches of dispatch.csv on " in printed
    assert printed.count("certify_shard") == 2

    folder, tables = tmp_path / "results/mine/certification", {"outages": tmp_path / "outages.csv"}
    whole = dualproxy.certify("ieee14", tmp_path / "dispatch.csv", proxy=bank14, **tables)
    assert whole.status.tolist() == ["feasible", "violated", "infeasible"]
    whole.save(tmp_path / "whole.csv")
    pd.testing.assert_frame_equal(*map(pd.read_csv, (folder / "table.csv", tmp_path / "whole.csv")))
    page = (folder / "report.html").read_text()
    assert "1 violated" in page
    assert f"<td>{whole.cause[2]}</td>" in page
    proof = folder / "certificates.parquet"
    assert dualproxy.verify("ieee14", proof, tmp_path / "loads.csv", **tables).valid.all()
    again = dualproxy.certify("ieee14", folder / "dispatches.parquet", proxy=bank14, **tables)
    assert again.status.tolist() == whole.status.tolist()

    assert not planned_rules(tmp_path, config, "all")
    (tmp_path / "outages.csv").touch()
    assert "certification" in planned_rules(tmp_path, config, "all")


def test_many_instances_share_one_bank(tmp_path, monkeypatch):
    monkeypatch.setattr("dualproxy.bounding.own_bank.default_solves", lambda *_: 2)
    network, folder, bank = dualproxy.read_case("ieee14"), tmp_path / "study", tmp_path / "bank"
    found = dualproxy.dispatch(network, Sampler("shards", upper=1.0).sample(network, range(5)))
    inputs = {"case": network, "dispatch": found.to_pandas(), "loads": None}
    certification.split_study(
        inputs=inputs, proxy=None, relaxation=None, shard_size=3, folder=folder
    )
    certification.fit_study_bank(folder=folder, starts_quickly=False, threads=1, code="", bank=bank)
    table = tmp_path / "table.parquet"
    certification.certify_shard(
        folder=folder, proxy=[bank], shard=1, request={}, threads=1, table=table
    )
    last = pd.read_parquet(table)
    assert last["instance"].tolist() == [3, 4]
    np.testing.assert_allclose(last["cost"], found.cost[3:])
    assert last["gap"].between(0, 0.2).all()


def test_under_max_gap_a_shard_spares_ipopt_as_the_command_does(tmp_path, monkeypatch):
    monkeypatch.setattr("dualproxy.bounding.own_bank.default_solves", lambda *_: 2)
    network, folder, bank = dualproxy.read_case("ieee14"), tmp_path / "study", tmp_path / "bank"
    loads = Sampler("shards", upper=1.0).sample(network, range(5))
    request = CertificationSettings(case="ieee14", max_gap=1, minutes=1).request
    inputs = {"case": network, "dispatch": None, "loads": loads}
    certification.split_study(
        inputs=inputs, proxy=None, relaxation=None, shard_size=3, folder=folder
    )
    certification.fit_study_bank(
        folder=folder, starts_quickly=request["starts_quickly"], threads=1, code="", bank=bank
    )
    monkeypatch.setattr(LocalSolver, "optimise", lambda *_: pytest.fail("Ipopt was asked"))
    table = tmp_path / "table.parquet"
    certification.certify_shard(
        folder=folder, proxy=[bank], shard=0, request=request, threads=1, table=table
    )
    assert pd.read_parquet(table)["gap"].between(0, 1).all()


def test_loads_by_area_meet_every_outage(tmp_path, data):
    case, loads = data / "cases/three_buses.m", tmp_path / "areas.csv"
    loads.write_text("instance,area,pd,qd\nnoon,1,70,10\n")
    section = {"case": str(case), "loads": str(loads), "loads_by": "area", "outages": "n-1"}
    settings = CertificationSettings(**section)
    assert settings.paths == [str(case), str(loads)]
    folder, table = tmp_path / "study", tmp_path / "table.parquet"
    certification.split_study(
        inputs=settings.inputs, proxy=None, relaxation="soc", shard_size=4, folder=folder
    )
    certification.certify_shard(
        folder=folder, proxy=[], shard=1, request={}, threads=1, table=table
    )
    last, whole = pd.read_parquet(table), dualproxy.certify(**section, relaxation="soc", jobs=1)
    assert last["instance"].tolist() == ["noon: gen 1", "noon: gen 2"]
    np.testing.assert_allclose(last["bound"], whole.bound[4:])


def test_the_target_needs_its_section(tmp_path):
    code, _, complaints = dualproxy_run(
        tmp_path, {"run": "r", "systems": ["ieee14"]}, "certification"
    )
    assert code == 1
    assert "needs the section `certification`" in complaints
