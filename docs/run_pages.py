"""Runs the code in the manual: ``python docs/run_pages.py [--write] [PAGE…]``.

A page's Python blocks share a namespace, in an empty folder with a copy of ``examples``. Shell
blocks run in the tutorials; elsewhere only their ``lorp-opt`` lines on the example data do. A block
that begins with a comment holding a path is written to that file. With ``--write``, a ``text``
block right after a tutorial's code gets its output, and the plots are kept beside the page.
"""

import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from contextlib import chdir, redirect_stdout
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
_BLOCK = re.compile(r"```(python|sh|toml)\n(.*?)```(\n\n```text\n.*?```)?", re.DOTALL)


def _shell(code: str) -> str:
    """What pip installs goes to the page's folder, and not into this environment."""
    site, search = str(Path("site").resolve()), f"{Path(sys.executable).parent}{os.pathsep}"
    variables = os.environ | {"PATH": search + os.environ["PATH"], "PYTHONPATH": site}
    command = ["bash", "-e", "-c", code.replace("pip install", "pip install --quiet --target site")]
    return subprocess.run(
        command, env=variables, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def run(page: Path, write: bool) -> None:
    names: dict[str, Any] = {"__name__": "__main__"}
    tutorial = page.parent.name == "tutorials"

    def block(found: re.Match[str]) -> str:
        language, code, shown = found.groups()
        output = io.StringIO()
        if path := re.match(r"# ([\w/-]+\.\w+)\n", code):
            Path(path[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(path[1]).write_text(code, "utf-8")
        elif language == "python":
            with redirect_stdout(output):
                exec(compile(code, page.name, "exec"), names)
        elif language == "sh":
            lines = re.findall(r"(?m)^lorp-opt .*examples/.*$", code)
            output.write(_shell(code if tutorial else "\n".join(lines)))
        if not (tutorial and shown):
            return found[0]
        return f"```{language}\n{code}```\n\n```text\n{output.getvalue()}```"

    with tempfile.TemporaryDirectory() as folder, chdir(folder), warnings.catch_warnings():
        shutil.copytree(ROOT / "examples", "examples")
        text = _BLOCK.sub(block, page.read_text("utf-8"))
        if write and tutorial:
            page.write_text(text, "utf-8")
            for image in Path().glob("*.png"):
                shutil.copy(image, page.parent)


if __name__ == "__main__":
    asked = [Path(each).resolve() for each in sys.argv[1:] if each != "--write"]
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("docs/tutorials/*.md")]
    for each in asked or sorted(pages):
        print(each.relative_to(ROOT), flush=True)
        run(each, "--write" in sys.argv)
