"""The wheel holds the kernel, examples and job scripts; the conda environment is complete."""

import re
import shutil
import sys
import tomllib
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
from parallel_neq.config.ready_models import READY_MODELS
assert "installed" in parallel_neq.__file__
for line in "init", "run input.toml --set sample.cells=[4,4]", "submit input.toml --dry-run":
    assert main(line.split()) == 0
for name in READY_MODELS:
    assert main(["init", name, "--lattice", name]) == 0
"""
    execute([sys.executable, "-c", script], env={"PYTHONPATH": str(Path("installed").absolute())})
    assert neq.load("input.h5").status == "finished"


def conda_packages():
    """The entries under `dependencies` in environment.yml, without those for pip."""
    listed = (ROOT / "environment.yml").read_text().partition("\ndependencies:")[2]
    return [entry.strip() for entry in re.findall(r"(?m)^  - (?!pip:)([^#\n]+)", listed)]


def test_the_conda_environment_lists_the_dependencies_with_the_same_bounds():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needed = {*project["dependencies"], *project["optional-dependencies"]["petsc"]}
    python, *listed = (name.replace("matplotlib-base", "matplotlib") for name in conda_packages())
    assert python.split(",")[0] == f"python{project['requires-python']}"
    assert set(listed) == needed | {"petsc=*=*complex*", "mpich", "c-compiler", "pip"}


def set_up_with_failing_conda():
    """Run setup.sh on ./venv, with a conda that only writes its arguments to ./arguments."""
    conda = Path("conda").absolute()
    conda.write_text(f"#!/bin/sh\nprintf '%s\\n' \"$@\" >'{conda.parent}/arguments'\nexit 1\n")
    conda.chmod(0o755)
    settings = {"USE_CONDA": "yes", "MAMBA_EXE": str(conda), "VENV": str(conda.parent / "venv")}
    return execute([ROOT / "scripts/setup.sh"], status=1, env=settings | {"PYPI_MPI": ""}).stderr


def test_setup_asks_conda_forge_alone_for_every_package_of_the_environment():
    assert "USE_CONDA=no" in set_up_with_failing_conda()
    expected = ["--override-channels", "--channel", "conda-forge", *conda_packages()]
    assert Path("arguments").read_text().splitlines()[-len(expected) :] == expected


def test_setup_leaves_a_conda_environment_of_the_user_alone():
    Path("venv/conda-meta").mkdir(parents=True)
    assert "name another folder in VENV" in set_up_with_failing_conda()
    assert Path("venv/conda-meta").is_dir()
