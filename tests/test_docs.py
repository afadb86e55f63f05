"""Every example in the README, the manual and the notebooks runs, and prints what is shown."""

import nbformat
import pytest
from nbclient import NotebookClient

from docs.examples import BLOCK, PAGES, ROOT, with_output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples(page, tmp_path):
    assert with_output(page, tmp_path) == page.read_text(), "Run: python docs/examples.py"


def test_stale_output_is_renewed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```python\nprint(6 * 7)\n```\n\n```output\n41\n```\n")
    assert with_output(page, tmp_path) == page.read_text().replace("41", "42")


def test_ci_runs_the_test_command_that_the_pages_give():
    blocks = [code for page in PAGES for _, code in BLOCK.findall(page.read_text())]
    commands = [code.strip() for code in blocks if "pytest" in code]
    assert commands
    for command in commands:
        assert command.replace("install uv", "install -q uv") in (ROOT / ".ci/run").read_text()


@pytest.mark.sampled(4)
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
