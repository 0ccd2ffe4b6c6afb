#!/usr/bin/env bash
# Run the kernel's tests for 64-bit ARM under qemu-user, on Debian or Ubuntu.
# The first call unpacks the distribution's ARM Python and PETSc into build/arm, and installs none.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/packages.sh
install_packages qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross
root=$PWD/build/arm

if [ ! -f "$root/.ready" ]; then
    mkdir -p "$root"/apt/{lists,archives}/partial
    touch "$root/apt/status"
    apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1
        -o "Dir::State=$root/apt" -o "Dir::State::status=$root/apt/status" -o "Dir::Cache=$root/apt")
    "${apt[@]}" update
    "${apt[@]}" install -y --download-only --no-install-recommends \
        python3-{petsc4py-complex,mpi4py,scipy,h5py,psutil,pytest,hypothesis,threadpoolctl,tqdm,ase}
    for package in "$root"/apt/archives/*.deb; do dpkg-deb -x "$package" "$root"; done
    .venv/bin/python -m pip install -q --target "$root/pypi" --platform manylinux2014_aarch64 \
        --only-binary :all: pydantic
    touch "$root/.ready"
fi

rm -rf "$root/source" && mkdir "$root/source"
cp -r parallel_neq tests setup.cfg "$root/source"
read -ra flags < <(grep extra-compile-args pyproject.toml | cut -d[ -f2 | tr -d '",]')
cd "$root/source"
aarch64-linux-gnu-gcc "${flags[@]}" -shared -fPIC parallel_neq/backend/engines/*.c \
    -o parallel_neq/backend/engines/_kernel.so

# Unpacking makes none of the links that choose among several BLAS libraries.
libraries=$root/usr/lib/aarch64-linux-gnu
petsc=("$root"/usr/lib/petscdir/petsc[0-9].*/*-complex/lib/python3/dist-packages)
PYTHONPATH=$root/pypi:$petsc OPAL_PREFIX=$root/usr OMPI_MCA_ess_singleton_isolated=1 \
    qemu-aarch64 -L "$root" -E "LD_LIBRARY_PATH=$libraries/openblas-pthread:$libraries" \
    "$root/usr/bin/python3" -m pytest tests/test_engines.py tests/test_kernel.py \
    -k "not (avx2 or avx512)" "$@"
