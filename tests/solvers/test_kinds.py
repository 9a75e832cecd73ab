"""Each relaxation's name has one record, and no other name is taken for it."""

import hashlib
from typing import get_args

import numpy as np
import pyarrow.parquet as pq
import pytest

import dualproxy
from dualproxy.exact.models import certificate_fields
from dualproxy.relaxations.interface import DualLayout, Name
from dualproxy.solvers.kinds import KINDS, kind_of, relaxation_of, stored_relaxation
from dualproxy.solvers.sdp.budget import budget_for
from dualproxy.solvers.sdp.effort import Effort

NETWORK = dualproxy.read_case("case5_pjm")


@pytest.mark.parametrize("name", get_args(Name))
def test_a_name_leads_to_its_record_its_check_and_back_from_a_file(name):
    relaxation = relaxation_of(NETWORK, name)
    assert kind_of(stored_relaxation(NETWORK, relaxation.layout)) is KINDS[name]
    proof = relaxation.certificate(np.zeros(relaxation.dual_length))
    assert set(proof) == set(certificate_fields(name))


@pytest.mark.slow
def test_banks_are_labelled_apart():
    labels = [dualproxy.fit(NETWORK, relaxation=name, solves=1).label for name in KINDS]
    assert labels == ["bank", "sdp bank", "sdp-tight bank"]


def test_a_stored_relaxation_of_another_name_is_refused():
    arrays = relaxation_of(NETWORK, "sdp").layout.arrays
    with pytest.raises(dualproxy.InputError, match="unknown relaxation 'qc'"):
        stored_relaxation(NETWORK, DualLayout({"relaxation": "qc"}, arrays))


def test_a_certificate_of_another_name_is_refused(tmp_path):
    dualproxy.solve(NETWORK, relaxation="sdp", certificates=(path := tmp_path / "c.parquet"))
    header = pq.read_metadata(path).metadata[b"dualproxy"].replace(b'"sdp"', b'"qc"')
    renamed = {"dualproxy": header, "dualproxy_sha256": hashlib.sha256(header).hexdigest()}
    pq.write_table(pq.read_table(path).replace_schema_metadata(renamed), path)
    with pytest.raises(dualproxy.InputError, match="the relaxation 'qc' is none of soc, sdp"):
        dualproxy.verify(NETWORK, path)


def test_the_largest_system_of_the_paper_keeps_its_whole_cliques():
    network = dualproxy.read_case("pegase2869")
    blocks = KINDS["sdp"].plain(network, "pair").blocks
    assert Effort.of(blocks).seconds < budget_for(network.buses, False).whole_cliques
