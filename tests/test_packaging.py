"""The built wheel holds the kernel, the example input and the job scripts."""

import shutil
import sys
import zipfile
from pathlib import Path

import parallel_neq as neq

from .support import ROOT, execute, slow


@slow
def test_a_wheel_works_outside_the_checkout():
    unwanted = shutil.ignore_patterns(".*", "build", "*.so", "*.egg-info", "docs")
    shutil.copytree(ROOT, "source", symlinks=True, ignore=unwanted)
    execute([sys.executable, "-m", "build", "--outdir", "dist", "source"])
    shutil.rmtree("source")
    with zipfile.ZipFile(next(Path("dist").glob("*.whl"))) as wheel:
        wheel.extractall("installed")
    script = """
import parallel_neq
from parallel_neq.cli.main import main
assert "installed" in parallel_neq.__file__
for line in "init", "run input.toml --set sample.cells=[4,4]", "submit input.toml --dry-run":
    assert main(line.split()) == 0
"""
    execute([sys.executable, "-c", script], env={"PYTHONPATH": str(Path("installed").absolute())})
    assert neq.load("input.h5").status == "finished"
