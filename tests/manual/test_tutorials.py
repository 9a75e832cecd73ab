import subprocess
import sys

import pytest

import tutorials

SHOWN = "noon  feasible  2,178.08  0.0717%  3.1e-9\n5 rows in 1.2 s\n"


@pytest.mark.slow
@pytest.mark.parametrize("page", tutorials.PAGES, ids=lambda page: page.stem)
def test_a_tutorial_prints_what_it_shows(page):
    assert "```text" in page.read_text()
    line = [sys.executable, tutorials.__file__, page]
    done = subprocess.run(line, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("old", "new", "agrees"),
    [
        ("2,178.08", "  2,178.09", True),
        ("3.1e-9", "8.8e-12", True),
        ("1.2 s", "14 s", True),
        ("2,178.08", "2,178.18", False),
        ("0.0717", "0.0817", False),
        ("3.1e-9", "3.1e-4", False),
        ("feasible", "violated", False),
        ("5 rows", "6 rows", False),
        ("  3.1e-9", "", False),
    ],
)
def test_only_spacing_durations_and_last_digits_may_change(old, new, agrees):
    assert tutorials.agree(SHOWN, SHOWN.replace(old, new)) == agrees


def test_a_changed_output_is_found_and_renewed(tmp_path):
    page = tmp_path / "page.md"
    steps = (
        "<!-- tolerance: 0.5 -->\n```sh\necho 1.50 | tee kept\n```\n\n```text\n1.00\n```\n\n"
        "```python\nimport os\nprint(os.listdir())\n```\n\n```text\n{}\n```\n"
    )
    page.write_text(steps.format("[]"))
    renewed, changes = tutorials.run_page(page)
    assert len(changes) == 1
    assert renewed == steps.format("['kept']")


def test_a_command_that_fails_stops_the_tutorial(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```sh\nfalse\necho on\n```\n")
    with pytest.raises(RuntimeError, match="this failed"):
        tutorials.run_page(page)
