"""Monolayer MoS2 in the three-band model, with spin-orbit coupling."""

import numpy as np

from .cell import Bonds, Cell
from .lattices import hexagonal_vectors
from .orbitals import Orbitals

MOS2_LATTICE_CONSTANT = 3.190  # angstrom
_E1, _E2, _SPIN_ORBIT = 1.046, 2.104, 0.073  # eV
_T0, _T1, _T2, _T11, _T12, _T22 = -0.184, 0.401, 0.507, 0.218, 0.338, 0.057  # eV


def mos2() -> Cell:
    """The primitive cell of MoS2: the orbitals d_z2, d_xy and d_x2-y2 of one Mo atom, with spin.

    This is the nearest-neighbour model with the GGA parameters of Liu, Shan, Yao, Yao and Xiao,
    Phys. Rev. B 88, 085433 (2013), on their energy scale. In eV,

        H(0) = diag(e1, e2, e2) + lambda L_z S_z
        H(a x) = [[t0, t1, t2], [-t1, t11, t12], [t2, -t12, t22]]

    Rotations by 120 degrees and H(-R) = H(R)^T give the other five neighbours. Each orbital comes
    with spin up and then spin down, so the cell has six. The sulfur atoms have none.
    """
    l_z = np.array([[0, 0, 0], [0, 0, 2j], [0, -2j, 0]])
    blocks = {
        (0, 0, 0): np.kron(np.diag([_E1, _E2, _E2]), np.eye(2))
        + _SPIN_ORBIT * np.kron(l_z, np.diag([0.5, -0.5]))
    }
    along_x = np.array([[_T0, _T1, _T2], [-_T1, _T11, _T12], [_T2, -_T12, _T22]])
    for turns, (n1, n2) in enumerate([(1, 0), (-1, 1), (0, -1)]):
        rotation = _orbital_rotation(turns * 2 * np.pi / 3)
        block = np.kron(rotation @ along_x @ rotation.T, np.eye(2))
        blocks[n1, n2, 0], blocks[-n1, -n2, 0] = block, block.T

    matrices, shifts = np.array(list(blocks.values())), np.array(list(blocks))
    which, source, target = np.nonzero(matrices)
    elements = Bonds(source, target, shifts[which], matrices[which, source, target])
    positions, repeats = np.zeros((6, 3)), (True, True, False)
    one_atom = Orbitals(("Mo",), atoms=np.zeros((6, 4), int))
    return Cell(
        hexagonal_vectors(MOS2_LATTICE_CONSTANT),
        positions,
        *elements.split_onsite(6),
        repeats,
        spin_degeneracy=1,
        orbitals=one_atom.with_spin("interleaved", positions, repeats),
    )


def _orbital_rotation(angle: float) -> np.ndarray:
    """The matrix, (3, 3), that turns d_z2, d_xy and d_x2-y2 about z by `angle` in radians."""
    cos, sin = np.cos(2 * angle), np.sin(2 * angle)
    return np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]])
