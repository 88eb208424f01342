"""Run the code of the README and the manual, and rewrite the outputs and pictures they show.

Usage: python benchmarks/manual.py [pages]
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```(\n\n```text\n.*?^```)?", re.M | re.S)


def run(names, block):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(block[1], names)
    output = re.sub(" +\n", "\n", printed.getvalue())
    print(output, end="")
    return f"```python\n{block[1]}```\n\n```text\n{output}```" if block[2] else block[0]


pages = [Path(name).resolve() for name in sys.argv[1:]]
for page in pages or [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
    print(f"\n{page.name}")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        module = sys.modules["page"] = type(sys)("page")
        text = BLOCK.sub(partial(run, vars(module)), page.read_text("utf-8"))
        page.write_text(text, "utf-8")
        for picture in Path().glob("*.png"):
            shutil.copy(picture, ROOT / "docs" / "images")
