import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT

pytestmark = pytest.mark.integration


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_fits_a_csv_with_the_loess_plugin(source, tmp_path):
    project, site = tmp_path / "project", tmp_path / "site"
    shutil.copytree(ROOT, project, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", project)
        (package,) = (project / "dist").glob("*.whl")
    else:
        if shutil.which("git") is None:
            pytest.skip("git is not installed")
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for arguments in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
            run("git", *arguments, cwd=project)
        package = f"git+{project.as_uri()}"
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--target", site]
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        *offline,
        package,
        project / "plugins" / "lorp-opt-loess",
    )
    rows = (ROOT / "examples" / "concrete.csv").read_text().splitlines()[::8]
    (tmp_path / "data.csv").write_text("\n".join(rows))
    shutil.rmtree(project)

    arguments = [
        "fit",
        "data.csv",
        "--target",
        "compressive_strength",
        "--families",
        "loess",
        "--trials",
        "3",
    ]
    environment = os.environ | {"PYTHONPATH": str(site)}
    printed = run(site / "bin" / "lorp-opt", *arguments, "--json", cwd=tmp_path, env=environment)
    assert json.loads(printed)["family"] == "loess"
    for name in ("lorp_opt/py.typed", "lorp_opt/cli/fit.py", "lorp_opt_plugins/regressors/knn.py"):
        assert (site / name).exists()
