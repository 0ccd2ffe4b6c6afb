"""Under real mpirun: the layout changes no number, and no failure leaves ranks hanging."""

import json
import sys
from glob import glob
from pathlib import Path

import ase.build
import numpy as np
import pytest

import parallel_neq as neq
from parallel_neq.backend.parallel.runtime import petsc

from .support import (
    ANDERSON,
    EVERYTHING,
    assert_same,
    cli,
    disordered,
    execute,
    graphene,
    long,
    slow,
    under_mpirun,
    with_slow,
    write_input,
)

pytestmark = under_mpirun

HEXAGONAL = [[2.46, 0.0], [-1.23, 2.1304]]
RUN_LAYOUTS = """
import json, sys, parallel_neq as neq
for index, (engine, groups) in enumerate(json.loads(sys.argv[1])):
    getattr(neq, sys.argv[2])("in.toml", f"{index}.h5", engine=engine, groups=groups)
from petsc4py import PETSc
print(PETSc.ScalarType.__name__)
"""


def assert_layouts_agree(config, ranks, layouts, env=None, kind="run"):
    """Each (engine, groups) in `layouts`, on so many ranks, gives the result of one process."""
    expected = getattr(neq, kind)(write_input(config))
    done = execute([sys.executable, "-c", RUN_LAYOUTS, json.dumps(layouts), kind], ranks, env=env)
    for index in range(len(layouts)):
        assert_same(neq.load(f"{index}.h5"), expected)
    return done.stdout


@pytest.mark.parametrize("ranks", [1, 2, 3, pytest.param(4, marks=slow)])
def test_ranks_groups_and_engine_change_no_number(ranks):
    layouts = [("fused", groups) for groups in range(1, ranks + 1)]
    assert_layouts_agree(disordered(), ranks, [*layouts, ("petsc", max(ranks - 2, 1))])


@long
@pytest.mark.parametrize("kind", with_slow(EVERYTHING, "conductivity"))
def test_every_measurement_is_the_same_on_any_layout(kind):
    assert_layouts_agree(EVERYTHING[kind], 3, [("fused", 2), ("petsc", 3)], kind=kind)


@slow
def test_layouts_agree_for_a_weak_field_on_many_tiles():
    config = disordered(
        (90, 70), 9, pulse={"gamma": 1e-3, "fwhm_fs": 0.5}, relaxation=[], output={"snapshots": 0}
    )
    assert_layouts_agree(config, 3, [("fused", 1), ("fused", 2)])


@long
@pytest.mark.parametrize("kind, scalar", [("real", "float64"), ("complex", "complex128")])
def test_real_and_complex_petsc_agree(kind, scalar):
    builds = glob(f"/usr/lib/petscdir/petsc*/*-{kind}/lib/python3/dist-packages")
    if not builds or not petsc().__file__.startswith("/usr/lib/petscdir"):
        pytest.skip(f"Debian's {kind} PETSc is not installed for this Python")
    layouts, env = [("fused", 1), ("petsc", 2)], {"PYTHONPATH": builds[-1]}
    assert scalar in assert_layouts_agree(disordered(realizations=3), 3, layouts, env)


@long
def test_ranks_may_outnumber_sites_or_realizations():
    config = disordered((1, 1), 2, relaxation=[])
    assert_layouts_agree(config, 5, [("fused", 1), ("fused", 5), ("petsc", 1), ("petsc", 4)])


@long
def test_layouts_agree_for_every_kind_of_disorder_in_a_split_cell():
    puddles = {"kind": "puddles", "strength_eV": 1, "concentration": 0.05, "range_angstrom": 3}
    config = disordered(
        (1, 2),
        2,
        sample={"lattice": "npg", "boundary": ["periodic", "open"], "magnetic_field_T": 300},
        disorder=[ANDERSON, puddles, {"kind": "vacancies", "concentration": 0.1}],
    )
    assert_layouts_agree(config, 4, [("fused", 1), ("petsc", 1)])


WITH_LOCAL_ROWS = """
import parallel_neq as neq
from parallel_neq.backend.parallel import distribution as dealing
from parallel_neq.runtime import runner
from parallel_neq.model import bands, cell, parts
cell.MOST_COPIED_ORBITALS = dealing.MOST_COPIED_ENERGIES = 0
parts.PART_ROWS, bands._PATH_OPERATIONS = 32, 0  # a cell that is really large has no bands drawn
def distribute_sample(world, *others):
    sample, partition = dealing.distribute_sample(world, *others)
    assert sample.grid.cell.is_split
    return sample, partition
runner.distribute_sample = distribute_sample
neq.run("in.toml", "in.h5", groups=1, walltime_s=0)
neq.run("in.toml", "in.h5", groups=2, engine="petsc")
neq.dos("in.toml", "dos.h5", groups=1)
neq.conductivity("in.toml", "sigma.h5", groups=1, settings={"pulse": []})
neq.photoemission("in.toml", "arpes.h5", groups=1, settings={"pulse": [], "relaxation": []})
"""


@slow
def test_each_rank_keeps_only_its_part_of_a_structure():
    atoms = ase.build.graphene(vacuum=8).repeat((12, 9, 1))
    atoms.rattle(0.03, seed=1)
    atoms.write("sheet.extxyz")
    np.savetxt("onsite.txt", np.sin(np.arange(len(atoms))))
    puddles = {"kind": "puddles", "strength_eV": 1, "concentration": 0.05, "range_angstrom": 3}
    kinds = [ANDERSON, puddles, {"kind": "vacancies", "concentration": 0.05}]
    config = EVERYTHING["run"] | {
        "sample": {"structure": "sheet.extxyz", "crystal_vectors_angstrom": HEXAGONAL},
        "photoemission": EVERYTHING["photoemission"]["photoemission"],
        "disorder": [*kinds, {"kind": "file", "path": "onsite.txt"}],
        "conductivity": {"broadening_eV": 2.0, "spacing_eV": 1.0, "times_fs": [1.0]},
    }
    config["pulse"] = config["pulse"][:1]
    config["output"] = config["output"] | {"valleys_per_angstrom": {"K": [1.7, 0], "Kp": [-1.7, 0]}}
    neq.run(write_input(config), "in.h5", walltime_s=0)
    execute([sys.executable, "-c", WITH_LOCAL_ROWS], 5)
    assert_same(neq.load("in.h5"), neq.run("in.toml"))
    assert_same(neq.load("dos.h5"), neq.dos("in.toml"))
    assert_same(neq.load("sigma.h5"), neq.conductivity("in.toml", settings={"pulse": []}))
    at_rest = neq.photoemission("in.toml", settings={"pulse": [], "relaxation": []})
    split = neq.load("arpes.h5")
    assert_same(at_rest, split, is_older=True)
    missing = at_rest.points[0].quantities.keys() - split.points[0].quantities.keys()
    assert all("band" in name for name in missing), missing


@slow
def test_layouts_agree_for_exact_traces():
    assert_layouts_agree(
        graphene(disorder=[ANDERSON], pulse={"fwhm_fs": 0.4}), 3, [("fused", 1), ("fused", 3)]
    )


@pytest.mark.parametrize(
    "arguments, named",
    [
        (["--set", "electrons.temprature_K=3"], "temperature_K"),
        (["--set", "sample.cells=[20000,20000]"], "nodes"),
        (["-o", "nowhere/out.h5"], "nowhere/out.h5"),
        (["--groups", "none"], "--groups"),
    ],
)
def test_bad_input_gives_one_message(arguments, named):
    done = cli("run", write_input(disordered()), *arguments, ranks=3, status=2)
    assert done.stderr.count("error:") == 1 and named in done.stderr
    assert "Traceback" not in done.stderr


@slow
def test_divergence_stops_every_rank():
    config = disordered(numerics={"bounds_eV": [-5, 5]})
    assert cli("run", write_input(config), ranks=3, status=1).stderr.count("diverged") == 1
    assert not Path("in.h5").exists()


@long
def test_an_exception_on_one_rank_ends_the_job():
    script = """
import parallel_neq as neq
from mpi4py import MPI
def potential(positions, time):
    if MPI.COMM_WORLD.rank == 1 and time > 0.5 and len(positions) != 32:
        raise ZeroDivisionError("only here")
    return 0.0
neq.run("in.toml", "out.h5", potential=neq.Potential(potential, 1.0))
"""
    write_input(disordered())
    assert "only here" in execute([sys.executable, "-c", script], 3, status=1).stderr


def test_a_launcher_of_another_mpi_is_refused():
    env = {"MV2_COMM_WORLD_SIZE": "2", "MV2_COMM_WORLD_RANK": "0"}  # MVAPICH's
    done = cli("run", write_input(disordered()), env=env, status=None)
    assert done.returncode == 1 and "another MPI" in done.stderr
    assert not Path("in.h5").exists()


@pytest.mark.parametrize("ranks", [None, 3])
def test_doctor_passes_all_four_checks(ranks):
    assert cli("doctor", ranks=ranks).stdout.count("ok  ") == 4


def test_petsc_options_are_obeyed():
    arguments = "--engine", "petsc", "-log_view", "-mat_type", "baij"
    assert "MatMult" in cli("run", write_input(graphene()), *arguments, ranks=2).stdout
    assert neq.load("in.h5")["absorption"] == pytest.approx(neq.run("in.toml")["absorption"])


RANKS = "import parallel_neq as neq\nfrom mpi4py import MPI\nworld = MPI.COMM_WORLD\n"


def test_ranks_with_different_inputs_are_refused():
    script = """
try:
    neq.run("in.toml", settings={"electrons.chemical_potential_eV": 0.1 * (1 + world.rank // 2)})
except neq.InputError as error:
    print(error)
"""
    write_input(graphene())
    printed = execute([sys.executable, "-c", RANKS + script], 3).stdout
    assert printed.count("electrons.chemical_potential_eV was 0.1 and is now 0.2") == 3


@long
def test_subcommunicators_run_their_own_inputs():
    """One rank takes no part at first, and then all compute together."""
    script = """
group = world.Split([0, 0, 1, 2][world.rank])
if world.rank < 3:
    settings = {"electrons.chemical_potential_eV": group.size}
    neq.run("in.toml", f"{group.size}.h5", settings=settings, comm=group)
neq.run("in.toml", "all.h5")
"""
    config = write_input(disordered(relaxation=[]))
    execute([sys.executable, "-c", RANKS + script], 4)
    for mu in 1, 2:
        expected = neq.run(config, settings={"electrons.chemical_potential_eV": mu})
        assert_same(neq.load(f"{mu}.h5"), expected)
    assert_same(neq.load("all.h5"), neq.run(config))


def test_an_exception_between_two_calls_ends_the_job():
    script = """
neq.dos("in.toml")
if world.rank == 1:
    raise KeyError("only here")
neq.dos("in.toml")
"""
    write_input(graphene())
    assert "only here" in execute([sys.executable, "-c", RANKS + script], 3, status=1).stderr
