"""An answer that could mislead says so, and a signature shows what can be asked."""

import inspect

import pytest

import femgpd_dask as fg
from femgpd_dask.job.inputs import Extraction, Preparation
from femgpd_dask.job.model import Model, Uncertainty

ONE = {"regimes": 1, "criterion": "aic"}


@pytest.fixture
def said(caplog):
    """The notes of an answer that hold some words, each of which must also be a logged warning."""
    caplog.set_level("WARNING")

    def notes(answer, words):
        found = [note for note in answer.attrs["notes"] if words in note]
        assert all(note in caplog.messages for note in found)
        return found

    return notes


def test_a_period_far_beyond_a_record_names_the_station(rain, client, said):
    short = rain.assign(south=rain["south"]["2009":])
    result = fg.fit(fg.extract_events(short), **ONE)
    for answer in (fg.return_levels(result, [2, 50]), fg.exceedance_probability(result, 60)):
        (note,) = said(answer, "times the length of the record")
        assert "At 1 of 3 stations" in note
        assert "south (2.0 years)" in note
    for answer in (fg.return_levels(result, 8), fg.exceedance_probability(result, 30, years=50)):
        assert not said(answer, "length of the record")


def test_a_level_without_an_interval_says_how_to_get_one(result, said):
    for answer in (
        fg.return_levels(result, 10),
        fg.return_levels(result, 10, covariates={"warming": 1}),
        fg.exceedance_probability(result, 40),
    ):
        assert said(answer, "Fit with `bootstrap=200`")


@pytest.mark.parametrize(
    ("replicates", "level", "few"),
    [(5, 0.95, True), (38, 0.95, True), (39, 0.95, False), (9, 0.8, False)],
)
def test_too_few_replicates_for_the_interval_are_named(events, said, replicates, level, few):
    result = fg.fit(events, bootstrap=replicates, level=level, **ONE)
    levels = fg.return_levels(result, 10)
    assert bool(said(result["fit"], "at least 39")) == bool(said(levels, "at least 39")) == few
    assert len(levels.attrs["notes"]) == few


def test_signatures_show_every_key_of_a_job():
    keywords = inspect.signature(fg.fit).parameters
    assert {*keywords} == {"events", "model", *Model.model_fields, *Uncertainty.model_fields}
    defaults = {name: keywords[name].default for name in Model.model_fields}
    for preset in ("paper", "regional"):
        assert Model.checked(defaults | {"preset": preset}, "") == Model(preset=preset)
    keys = {*Extraction.model_fields, *Preparation.model_fields}
    assert keys <= set(inspect.signature(fg.extract_events).parameters)


def test_a_misspelt_keyword_gets_the_right_one(events):
    with pytest.raises(fg.InputError, match="Did you mean 'restarts'"):
        fg.fit(events, restart=3)
