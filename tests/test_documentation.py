"""The examples and the code in the docs run, and the links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUICK_EXAMPLES = {
    "quickstart": "separation: None of the 16 rows with very_liberal = 1",
    "separated_logit": "Firth's estimate",
    "underdispersed_negative_binomial": "boundary: The likelihood is highest at alpha = 0",
}
OTHER_EXAMPLES = sorted({path.stem for path in (ROOT / "examples").glob("*.py")} - set(QUICK_EXAMPLES))


def run(script, folder):
    """The script's output. It runs in an empty folder, and no result may be unreliable."""
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONIOENCODING": "utf-8"}
    done = subprocess.run([sys.executable, script], cwd=folder, env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert "UnreliableWarning" not in done.stderr
    return done.stdout


@pytest.mark.parametrize("name", QUICK_EXAMPLES)
def test_a_rescue_example_explains_its_failure(name, tmp_path):
    output = run(ROOT / "examples" / f"{name}.py", tmp_path)
    assert QUICK_EXAMPLES[name] in output
    assert "Checks: The sampling passed" in output


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHER_EXAMPLES)
def test_a_longer_example_runs(name, tmp_path):
    assert run(ROOT / "examples" / f"{name}.py", tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, tmp_path):
    blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)
    (tmp_path / "page.py").write_text("\n".join([*blocks, "print('finished')"]), encoding="utf-8")
    assert run("page.py", tmp_path).endswith("finished\n")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings], link
