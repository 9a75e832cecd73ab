import pytest

from dualproxy.exact.models import certificate_fields
from dualproxy.exact.vectors import Rejected


@pytest.mark.parametrize("name", ["qc", None, ["soc"]])
def test_only_a_known_relaxation_has_a_check(name):
    assert "omega_f" in certificate_fields("soc")
    with pytest.raises(Rejected, match="is none of soc, sdp"):
        certificate_fields(name)
