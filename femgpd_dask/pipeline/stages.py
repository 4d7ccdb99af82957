"""What each stage reads, what it is keyed on, and which groups of the result it gives."""

import logging
from collections.abc import Callable
from functools import partial

import xarray as xr

from femgpd_dask.analysis.composites.contrasts import job_contrasts
from femgpd_dask.analysis.composites.weather import job_composites
from femgpd_dask.analysis.diagnostics import diagnostics
from femgpd_dask.analysis.levels.durations import FITS
from femgpd_dask.analysis.levels.places import Places
from femgpd_dask.analysis.levels.return_levels import return_levels
from femgpd_dask.analysis.synchronization.matrices import event_synchronization
from femgpd_dask.analysis.synchronization.partners import affordable
from femgpd_dask.engine.tasks import Checkpoints
from femgpd_dask.events.build import draft_events, duration_events, finish_events
from femgpd_dask.events.subsets import GAPS
from femgpd_dask.events.table import gauge_breaks, split_table, without_findings
from femgpd_dask.job.schema import Job
from femgpd_dask.notes import add_notes
from femgpd_dask.pipeline import questions
from femgpd_dask.pipeline.keys import key_of
from femgpd_dask.pipeline.ledger import StageLedger
from femgpd_dask.pipeline.summary import selected_model
from femgpd_dask.search.fitting import fit_events
from femgpd_dask.search.uncertainty import assess
from femgpd_dask.sources.access import Sources
from femgpd_dask.store.zarr_io import Groups

log = logging.getLogger(__name__)

# A corrected station list changes these, and must not cost a refit. Sharing uses the first two.
_STATION_DETAILS = ["latitude", "longitude", "elevation", "name", "row", "column"]


def _event_tables(
    job: Job, sources: Sources, admit: Callable[[xr.Dataset], None] | None
) -> tuple[xr.Dataset, list[xr.Dataset]]:
    """The days' table and each other duration's. Their draft, which is as large, is let go."""
    draft, covariates = draft_events(job, sources)
    table = finish_events(job, draft, covariates).drop_vars(GAPS)
    questions.check_scenarios(job, table)
    if admit is not None:
        admit(table)
    return table, list(duration_events(job, sources, draft, covariates))


class Stages(StageLedger):
    """A job's stages, in order."""

    def run_all(
        self, job: Job, sources: Sources, admit: Callable[[xr.Dataset], None] | None = None
    ) -> None:
        """`admit` sees the event table before anything is fitted, and may refuse it."""
        with self.timed("events"):
            places = questions.job_places(job, sources)
            table, storms = _event_tables(job, sources, admit)
            events = without_findings(table)
            # The events are hashed once. Later keys add what little else they depend on.
            values = key_of(events.drop_vars(_STATION_DETAILS, errors="ignore"))
            inputs = key_of(values, events[[name for name in _STATION_DETAILS if name in events]])
            found = table[[name for name in table if name not in events]]
            extraction = (job.stations, job.covariates, job.preparation)
            self._enter("events", key_of(inputs, found, *extraction), split_table(table))
        used = int((events["n_events"] > 0).sum())
        log.info("%s events at %s stations.", f"{events.sizes['event']:,}", f"{used:,}")
        self._fit(job, table, values)
        self._analyse(job, events, inputs)
        self._durations(job, storms)
        self._elsewhere(job, places and questions.with_fields(places, job, sources, events), inputs)
        self._compare(job, sources, events)

    def _fit(self, job: Job, table: xr.Dataset, values: str) -> None:
        def search(checkpoints: Checkpoints) -> Groups:
            tree = fit_events(table, job.model, checkpoints)
            return {name: tree[name].to_dataset() for name in ("grid", "fit")}

        def test_and_resample(checkpoints: Checkpoints) -> Groups:
            tree = assess(self.tree("grid", "fit"), job.model, job.uncertainty, checkpoints)
            return {name: tree[name].to_dataset() for name in ("fit", "bootstrap") if name in tree}

        by_distance = job.model.sharing not in ("none", "all")
        places = table[["latitude", "longitude"]] if by_distance else None
        named_in_verdict = gauge_breaks(table)[["station_id", "time", "ratio"]].to_numpy(str)
        self._reuse_or_compute("fit", key_of(values, places, job.model, named_in_verdict), search)
        self._reuse_or_compute(
            "uncertainty", key_of(self.keys["fit"], job.uncertainty), test_and_resample
        )

    def _analyse(self, job: Job, events: xr.Dataset, inputs: str) -> None:
        fitted = self.tree("grid", "fit", "bootstrap")
        if job.synchronization is not None:
            labels, seed = fitted["fit"]["label"].values, job.model.seed
            settings, notes = affordable(int((events["n_events"] > 0).sum()), job.synchronization)

            def synchronize(_: Checkpoints) -> Groups:
                found = event_synchronization(events, labels, **settings.model_dump(), seed=seed)
                add_notes(found, *notes)
                return {"synchronization": found}

            key = key_of(inputs, labels, settings, seed, notes)
            self._reuse_or_compute("synchronization", key, synchronize)
        self._reuse_or_compute(
            "diagnostics",
            key_of(inputs, self.keys["uncertainty"]),
            lambda _: {"diagnostics": diagnostics(fitted)},
        )
        if periods := job.return_periods:
            self._reuse_or_compute(
                "return_levels",
                key_of(inputs, self.keys["uncertainty"], periods),
                lambda _: {"return_levels": return_levels(fitted, periods=periods)},
            )

    def _durations(self, job: Job, storms: list[xr.Dataset]) -> None:
        selected, keys = selected_model(self.tree("grid", "fit")), [self.keys["uncertainty"]]
        for events in storms:
            name = events.attrs["duration"]

            def fit(
                checkpoints: Checkpoints, events: xr.Dataset = events, name: str = name
            ) -> Groups:
                tree = questions.duration_fit(events, job, selected, checkpoints)
                kept = set(tree.children) - {"grid"}
                return {f"{FITS}/{name}/{group}": tree[group].to_dataset() for group in kept}

            keys.append(key_of(events, job.model, job.uncertainty, selected))
            self._reuse_or_compute(f"fit_{name.lower()}", keys[-1], fit)
        if job.durations:
            fitted = self.tree("fit", "bootstrap", FITS)
            self._reuse_or_compute(
                "durations",
                key_of(keys, job.durations, job.return_periods),
                lambda _: {"durations": questions.duration_group(job, fitted)},
            )

    def _elsewhere(self, job: Job, places: Places | None, inputs: str) -> None:
        """Levels in other climates and at other places."""
        if not (job.scenarios or places):
            return
        fitted = self.tree("fit", "bootstrap")
        basis = key_of(inputs, self.keys["uncertainty"], job.return_periods)
        if job.scenarios:
            key = key_of(basis, list(job.scenarios.items()))
            self._reuse_or_compute(
                "scenarios", key, lambda _: questions.scenario_groups(job, fitted)
            )
        if places:
            self._reuse_or_compute(
                "sites",
                key_of(basis, questions.places_key(places)),
                lambda _: {"sites": return_levels(fitted, job.return_periods, at=places)},
            )

    def _compare(self, job: Job, sources: Sources, events: xr.Dataset) -> None:
        """Hashing a field costs as much as using it, so these stages are keyed on their outcome."""
        labels = self.groups["fit"]["label"].values
        by_region = partial(job_composites, regions=self.groups.get("synchronization"))
        for name, wanted, settings, compute in (
            ("composites", job.composites.fields, job.composites, by_region),
            ("contrasts", job.contrasts, job.contrasts, job_contrasts),
        ):
            if wanted:
                with self.timed(name):
                    found = compute(job, sources, events, labels)
                    groups = {f"{name}/{key}": dataset.compute() for key, dataset in found.items()}
                    self._enter(name, key_of(settings, groups), groups)
