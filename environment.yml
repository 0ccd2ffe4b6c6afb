# parallel-neq on conda-forge's PETSc and MPI. It needs no root, and compiles only the kernel.
# In this folder (mamba and micromamba take the same commands):
#   conda env create -f environment.yml
#   conda activate parallel-neq
#   parallel-neq doctor
# This MPI suits one machine. For several nodes of a cluster, use the site's MPI and PETSc.
name: parallel-neq
# No `nodefaults`: conda 26.7 looks for a channel of that name, and fails where a mirror has none.
# The channels of a .condarc come after this one. scripts/setup.sh ignores them.
channels:
  - conda-forge
# scripts/setup.sh reads this list too: keep one package on a line, with no space in it.
dependencies:
  - python>=3.11,<3.14  # pybinding-dev, which the tests need, has no wheel for 3.14
  - petsc=*=*complex*
  - petsc4py>=3.18
  - mpich
  - c-compiler
  - ase>=3.23
  - h5py>=3.7
  - matplotlib-base>=3.6  # matplotlib without Qt
  - mpi4py>=3.1
  - numpy>=1.24
  - psutil>=5.9
  - pydantic>=2.7
  - scipy>=1.10
  - threadpoolctl>=3.1
  - tqdm>=4.64
  - pip
  - pip:
      - --editable .
