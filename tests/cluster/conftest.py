import pytest

from .stand_ins import install_mock_slurm


@pytest.fixture
def mock_slurm(in_scratch_folder, monkeypatch):
    install_mock_slurm(monkeypatch)
