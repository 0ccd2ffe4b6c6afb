"""The mock SLURM, as a fixture."""

import pytest

from .mocks import install_mock_slurm


@pytest.fixture
def mock_slurm(in_scratch_folder, monkeypatch):
    install_mock_slurm(monkeypatch)
