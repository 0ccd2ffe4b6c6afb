"""Random traces: no bias, and error bars that tell the truth."""

import numpy as np
import pytest

import parallel_neq as neq

from .support import ANDERSON, SCATTERING, graphene

SEEDS = 60


@pytest.mark.parametrize("relaxation", [[], [SCATTERING | {"time_fs": 25}]])
def test_unbiased_with_honest_error_bars(relaxation):
    # This pulse ends at A != 0, where the trace of g differs from its start.
    pulse = {"gamma": 0.01, "fwhm_fs": 0.93}
    config = graphene((6, 4), disorder=[ANDERSON], pulse=pulse, relaxation=relaxation)
    exact = neq.run(config)["absorption"]
    config["numerics"] = {"realizations": 8}
    points = neq.run(config | {"sweep": {"numerics.seed": list(range(SEEDS))}}).points
    values, errors = (
        np.array([p[key] for p in points]) for key in ("absorption", "absorption_error")
    )
    scatter = values.std(ddof=1)
    assert abs(values.mean() - exact) < 3 * scatter / np.sqrt(SEEDS)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(scatter, rel=3 / np.sqrt(2 * SEEDS))


def test_unbiased_on_a_small_torus_left_in_a_field():
    pulse = {"envelope": "continuous", "duration_fs": 3.7, "ramp_fs": 1.0, "phase_deg": 10}
    config = graphene((3, 2), disorder=[ANDERSON], pulse=pulse)
    random = neq.run(config | {"numerics": {"realizations": 4000}})
    assert (
        abs(random["absorption"] - neq.run(config)["absorption"]) < 3 * random["absorption_error"]
    )
    assert random["absorption_error"] < 0.03 * abs(random["absorption"])


def test_the_control_variate_cuts_the_noise_of_a_weak_field():
    config = graphene(
        (12, 8),
        disorder=[ANDERSON | {"strength_eV": 1.0}],
        pulse={"gamma": 1e-3},
        numerics={"trace": "random", "realizations": 32},
    )
    plain = neq.run(config, settings={"numerics.estimator": "plain"})
    assert plain["absorption_error"] > 10 * neq.run(config)["absorption_error"]


def test_error_is_zero_when_exact_and_unknown_for_one_realization():
    assert neq.run(graphene()).summary["absorption_error"] == 0
    one = graphene(numerics={"trace": "random", "realizations": 1})
    assert neq.run(one).summary["absorption_error"] is None
