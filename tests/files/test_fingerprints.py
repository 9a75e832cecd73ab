"""Files of format version 2 for a case with a dispatchable load, which had no power factor then."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import dualproxy
from dualproxy.files.stored.fingerprints import is_fingerprint_of

FOLDER = Path(__file__).parents[1] / "data/format2-dispatchable"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
LOADS = FOLDER / "loads.parquet"
NETWORK = replace(dualproxy.read_case(FOLDER / "case.m"), tied_gen=[2], tied_ratio=[25 / 80])


@pytest.mark.parametrize("relaxation", ["soc", "sdp-tight"])
def test_certificates_made_without_the_power_factor_still_verify(relaxation):
    verdicts = dualproxy.verify(NETWORK, FOLDER / f"{relaxation}-certificates.parquet", LOADS)
    assert verdicts.valid.all()
    assert verdicts.bound.tolist() == EXPECTED[relaxation]


def test_a_proxy_made_without_the_power_factor_is_the_cases():
    proxy = dualproxy.load_proxy(FOLDER / "bank.safetensors")
    stored = proxy.relaxation.network.fingerprint
    assert stored != NETWORK.fingerprint
    assert is_fingerprint_of(stored, NETWORK)
    bounds = dualproxy.bound(proxy, LOADS, case=NETWORK).bound
    np.testing.assert_allclose(bounds, EXPECTED["bank"], rtol=1e-9)


@pytest.mark.parametrize(
    "other",
    [
        {"tied_gen": [], "tied_ratio": []},
        {"tied_ratio": [0.5]},
        {"limits_current": [1, 0, 0, 0]},
        {"end_gs": np.eye(4, 2)},
        {"end_bs": np.eye(4, 2)},
    ],
)
def test_a_file_does_not_belong_to_a_network_on_which_its_bounds_may_be_wrong(other):
    assert is_fingerprint_of(NETWORK.fingerprint, NETWORK)
    assert not is_fingerprint_of(NETWORK.fingerprint, replace(NETWORK, **other))
