import sys

import numpy as np

from dualproxy.files.output.writing import PRINTED, write_results

RESULTS = {
    "instance": np.array(["noon", "\x1b[2J"]),
    "bound": np.array([2175.669999, np.inf]),
    "gap": np.array([0.11200001, np.nan]),
    "violation": np.array([1.231e-7, 0]),
}


def test_a_terminal_gets_few_digits_on_the_safe_side(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    write_results(PRINTED, [RESULTS])
    assert capsys.readouterr().out.splitlines() == [
        "instance    bound     gap  violation",
        "noon      2175.66  0.1121    1.24e-7",
        r"\x1b[2J       inf                  0",
    ]


def test_a_pipe_gets_every_digit(capsys):
    write_results(PRINTED, [RESULTS])
    assert capsys.readouterr().out.splitlines()[1] == "noon      2175.669999  0.11200001  1.231e-07"
