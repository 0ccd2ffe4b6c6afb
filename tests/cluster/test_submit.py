"""Job scripts, and with tests/slurm_cluster.sh, real chains of jobs."""

import json
import os
import sys
import time
from pathlib import Path

import pytest

import parallel_neq as neq

from .support import ROOT, assert_same, cli, disordered, execute, under_mpirun, write_input

pytestmark = under_mpirun

needs_slurm = pytest.mark.skipif(
    "PARALLEL_NEQ_TEST_CLUSTER" not in os.environ,
    reason="no scratch SLURM cluster: run tests/slurm_cluster.sh make test",
)
AWKWARD = "a b'c\"d $(touch hacked) `touch hacked` %j;#"


def wait_for_queue(name):
    """Returns the logs."""
    deadline = time.monotonic() + 200
    while execute(["squeue", "--noheader", f"--name={name}"]).stdout:
        assert time.monotonic() < deadline
        time.sleep(0.5)
    return [path.read_text() for path in sorted(Path().glob("*.log"), key=os.path.getmtime)]


def submit(*arguments):
    return cli("submit", *arguments, "--ranks-per-node", 2, "--time", "00:05:00")


def site_with(text):
    """A site file can add options. SLURM's shortest limit is a minute, too long for a test."""
    Path("site.sh").write_text(text + "\n")
    return "--site", "site.sh"


STOP_EARLY = 'if [ "${1:-1}" -le %d ]; then options+=(--walltime=00:00:00); fi'


@needs_slurm
@pytest.mark.parametrize("launcher", ["mpirun", "srun --mpi=pmix"])
def test_a_chain_finishes(launcher):
    name = launcher.split()[0]
    Path(AWKWARD).mkdir()
    config = write_input(disordered(), f"{AWKWARD}/{AWKWARD}.toml")
    submit(config, "-o", f"{AWKWARD}/{name}.h5", "--launcher", launcher, *site_with(STOP_EARLY % 2))
    logs = wait_for_queue(name)
    assert len(logs) == 3 and "Continuing from the checkpoint" in logs[2], logs
    assert_same(neq.load(f"{AWKWARD}/{name}.h5"), neq.run(config))
    assert not list(Path().rglob("hacked"))


@needs_slurm
def test_a_chain_of_a_conductivity():
    config = write_input(disordered(pulse=[], conductivity={"broadening_eV": 1.0}), "sigma.toml")
    submit(config, *site_with(STOP_EARLY % 1))
    assert len(wait_for_queue("sigma.conductivity")) == 2
    assert_same(neq.load("sigma.conductivity.h5"), neq.conductivity(config))


@needs_slurm
def test_an_array_finishes():
    config = write_input(disordered(sweep={"disorder.seed": [1, 2, 3]}), "array.toml")
    submit(config, "--array", 2, *site_with(STOP_EARLY % 1))
    assert len(wait_for_queue("array")) == 4
    assert_same(neq.load("array.h5"), neq.run(config))


@needs_slurm
@pytest.mark.parametrize(
    "name, site, links, words",
    [
        ("failing", "options+=(--set=numerics.bounds_eV=[-1,1])", 1, "diverged"),
        ("endless", STOP_EARLY % 9, 3, "ends unfinished"),
        ("dying", "launcher=(sh -c 'kill -9 $$')", 3, "no progress"),
    ],
)
def test_a_chain_ends(name, site, links, words):
    submit(write_input(disordered(), f"{name}.toml"), "--links", 3, *site_with(site))
    logs = wait_for_queue(name)
    assert len(logs) == links and words in logs[-1], logs


@needs_slurm
def test_the_time_left_comes_from_slurm():
    probe = "from parallel_neq.host.slurm import seconds_left; print(seconds_left())"
    done = execute(["srun", "--time=1-02:03:00", sys.executable, "-c", probe])
    assert float(done.stdout) == pytest.approx(93780, abs=60)


def test_names_stay_text():
    name = write_input(disordered(), f"{AWKWARD}.toml")
    echo = f"{sys.executable} -c 'import json, sys; print(json.dumps(sys.argv[1:]))'"
    script = cli("submit", name, "--dry-run", "--links", 1, "--launcher", echo).stdout
    Path("job.sh").write_text(script)
    arguments = json.loads(execute(["bash", "job.sh"]).stdout.splitlines()[-1])
    assert arguments[4:7] == [
        str(Path(name).absolute()),
        "-o",
        str(Path(f"{AWKWARD}.h5").absolute()),
    ]
    assert not Path("hacked").exists()
    for line in script.splitlines():
        assert not line.startswith("#SBATCH") or not set(line[8:]) & set(" '\"$`;")


@pytest.mark.parametrize(
    "arguments",
    [["--partition", "a b"], ["--account", "x\n#SBATCH --nodes=9"], ["-o", "two\nlines.h5"]],
)
def test_what_cannot_stay_text_is_refused(arguments):
    assert not cli("submit", write_input(disordered()), "--dry-run", *arguments, status=2).stdout


def test_the_single_job_script_runs():
    config = write_input(disordered(), "input.toml")
    Path("site.sh").write_text(
        f"launcher=(mpirun -n 2); program=({sys.executable} -m parallel_neq)"
    )
    execute(["bash", ROOT / "jobscripts" / "single.sh"], env={"PARALLEL_NEQ_SITE": "./site.sh"})
    assert_same(neq.load("input.h5"), neq.run(config))
