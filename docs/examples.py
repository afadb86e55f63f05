"""Runs a page's examples. As a script, it rewrites each `output` block with what they print.

python docs/examples.py [PAGE ...]
"""

import io
import re
import shlex
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path
from typing import Any

import pandas as pd

from pp_wildfire.cli import main

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```(python|sh|toml|output)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if BLOCK.search(page.read_text())
]
_WHOLE_TABLES = ("display.width", 120, "display.max_columns", 99, "display.max_colwidth", 99)


def _run(language: str, code: str, names: dict[str, Any]) -> None:
    if language == "python":
        exec(code, names)
    elif language == "toml":
        Path("study.toml").write_text(code)
    elif "pytest" not in code:
        status = main(shlex.split(code.replace("\\\n", "").partition("pp-wildfire ")[2]))
        if status != 0:
            raise RuntimeError(f"exit status {status} from: {code}")


def with_output(page: Path, folder: Path) -> str:
    """The page, with what the block before it prints in each `output` block."""
    for data in ("networks", "gis"):
        (folder / data).symlink_to(ROOT / data)
    names: dict[str, Any] = {}
    printed = ""

    def renewed(block: re.Match[str]) -> str:
        nonlocal printed
        language, code = block.groups()
        if language == "output":
            return f"```output\n{printed}```"
        with redirect_stdout(io.StringIO()) as stream:
            _run(language, code, names)
        printed = "".join(f"{line.rstrip()}\n" for line in stream.getvalue().splitlines())
        return block.group()

    with chdir(folder), pd.option_context(*_WHOLE_TABLES):
        return BLOCK.sub(renewed, page.read_text())


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        if "```output" in page.read_text():
            with tempfile.TemporaryDirectory() as scratch:
                page.write_text(with_output(page, Path(scratch)))
