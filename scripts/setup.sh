#!/usr/bin/env bash
# Create .venv with parallel-neq in it, installing MPI and PETSc only where they are missing.
# PYTHON names the interpreter to try first. VENV names another folder than .venv.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/packages.sh

venv=${VENV:-.venv}
python=${PYTHON:-python3}
constraints=()

# Neither check starts MPI, which login nodes often forbid.
has_petsc() {
    "$1" -c 'import sys, mpi4py, petsc4py.lib
petsc4py.lib.ImportPETSc()
sys.exit(sys.version_info < (3, 11))' 2>/dev/null
}
petsc_folder() {
    "$1" -c 'import os, petsc4py; print(os.path.dirname(petsc4py.__path__[0]))'
}
# Modules and Debian put packages where only a variable finds them; the venv must need none.
add_to_path() {
    local site
    site=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    printf '%s\n' "$@" >"$site/parallel-neq-petsc.pth"
}
# petsc4py is compiled against one major version of NumPy.
keep_numpy_of() {
    constraints=("$("$1" -c 'import numpy; print(f"numpy=={numpy.__version__[0]}.*")')")
}

use_existing_petsc() {
    echo "Using the petsc4py of $python."
    local folders
    mapfile -t folders < <("$python" -c 'import os, mpi4py, numpy
for package in mpi4py, numpy: print(os.path.dirname(package.__path__[0]))')
    "$python" -m venv --clear --system-site-packages "$venv"
    add_to_path "$(petsc_folder "$python")" "${folders[@]}"
    keep_numpy_of "$python"
}

use_debian_petsc() {
    install_packages python3-petsc4py-complex python3-mpi4py python3-h5py python3-scipy \
        python3-venv python3-dev openmpi-bin libopenblas0 gcc libc6-dev
    /usr/bin/python3 -m venv --clear --system-site-packages "$venv"
    # The first line lets PETSC_DIR choose another of Debian's builds, such as the real one.
    add_to_path 'import os, sys; os.getenv("PETSC_DIR") and sys.path.append(os.getenv("PETSC_DIR") + "/lib/python3/dist-packages")' \
        /usr/lib/petscdir/petsc*/*-complex/lib/python3/dist-packages
    keep_numpy_of /usr/bin/python3
}

build_petsc() {
    if ! echo 'int main(void) { return 0; }' | mpicc -x c - -o /dev/null 2>/dev/null; then
        echo "No working mpicc: pip would build a PETSc that cannot run in parallel." >&2
        echo "Install an MPI compiler and BLAS, or load their modules, and try again." >&2
        exit 1
    fi
    echo "Building mpi4py, PETSc and petsc4py with pip. This takes a quarter of an hour."
    "$python" -m venv --clear "$venv"
    "$venv/bin/pip" install --no-binary mpi4py numpy mpi4py
    "$venv/bin/pip" install petsc petsc4py
}

if [ -f "$venv/.ready" ] && has_petsc "$venv/bin/python"; then
    keep_numpy_of "$venv/bin/python"
elif has_petsc "$python"; then
    use_existing_petsc
elif can_install_packages && { [ ! -x /usr/bin/python3 ] ||
    /usr/bin/python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))'; }; then
    use_debian_petsc
else
    build_petsc
fi

echo "Installing parallel-neq, the packages that pyproject.toml lists, and test tools into $venv."
"$venv/bin/python" -m pip install --quiet --editable '.[dev]' "${constraints[@]}"
touch "$venv/.ready"
echo "Ready: $venv/bin/parallel-neq"
