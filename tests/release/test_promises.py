"""A program written against a release keeps working, and keeps its numbers."""

import json
from pathlib import Path

import numpy as np
import pytest

from femgpd_dask.job.schema import Job
from tests.release import calls

RELEASED = json.loads(Path(__file__).with_name("numbers.json").read_text())


@pytest.fixture(scope="module")
def numbers(client):
    return calls.numbers()


@pytest.mark.parametrize("call", RELEASED["numbers"])
def test_released_calls_give_the_released_numbers(numbers, call):
    for name, expected in RELEASED["numbers"][call].items():
        np.testing.assert_allclose(numbers[call][name], expected, 1e-5, 1e-7, err_msg=name)


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_released_parameters_keep_their_places_and_defaults(name):
    released, now = RELEASED["signatures"][name], calls.signatures()[name]
    positional = [each for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert now[: len(positional)] == positional
    assert all(each in now for each in released)
    required = [each for each in now if "_empty" in each[2] and not each[1].startswith("VAR")]
    assert all(each in released for each in required)


def test_released_job_keys_keep_their_defaults():
    def compare(released, now):
        for key, value in released.items():
            if isinstance(value, dict):
                compare(value, now[key])
            else:
                assert now[key] == value, key

    job = Job.checked({"stations": {"source": "rain.csv"}}, "job")
    compare(RELEASED["job"], job.model_dump(mode="json", by_alias=True))
