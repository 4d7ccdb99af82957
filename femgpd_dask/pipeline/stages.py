"""What each stage reads, what it is keyed on, and which groups of the result it gives."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import xarray as xr

from femgpd_dask.analysis.composites.contrasts import job_contrasts
from femgpd_dask.analysis.composites.weather import job_composites
from femgpd_dask.analysis.diagnostics import diagnostics
from femgpd_dask.analysis.levels.durations import FITS
from femgpd_dask.analysis.levels.places import Places
from femgpd_dask.analysis.levels.return_levels import return_levels
from femgpd_dask.analysis.synchronization.matrices import event_synchronization
from femgpd_dask.engine.tasks import Checkpoints
from femgpd_dask.events.build import draft_events, duration_events, finish_events
from femgpd_dask.events.table import event_table, gauge_breaks, split_table, without_findings
from femgpd_dask.job.schema import Job
from femgpd_dask.pipeline import questions
from femgpd_dask.pipeline.keys import key_of
from femgpd_dask.pipeline.summary import selected_model
from femgpd_dask.search.fitting import fit_events
from femgpd_dask.search.uncertainty import assess
from femgpd_dask.sources.access import Sources
from femgpd_dask.store.folder import Folder
from femgpd_dask.store.runs import Run
from femgpd_dask.store.stages import StoredCheckpoints, find_outcome, save_outcome, stage_folder
from femgpd_dask.store.zarr_io import Groups, read_tree

log = logging.getLogger(__name__)

# A corrected station list changes these, and must not cost a refit.
_STATION_DETAILS = ["latitude", "longitude", "elevation", "name", "row", "column"]


class Stages:
    """Gathers a result's groups, computing only the stages that the output does not have."""

    def __init__(self, run: Run, published: Mapping[str, Any]) -> None:
        self._run = run
        self._published = {name: stage.get("key") for name, stage in published.items()}
        self.keys: dict[str, str] = {}
        self.groups: dict[str, xr.Dataset] = {}
        self.saved: dict[str, Folder] = {}
        """Where those groups are that a saved stage holds."""

    def run_all(self, job: Job, sources: Sources) -> None:
        with self.timed("events"):
            places, (draft, covariates) = (
                questions.job_places(job, sources),
                draft_events(job, sources),
            )
            table = event_table(finish_events(job, draft, covariates))
            questions.check_scenarios(job, table)
            storms = list(duration_events(job, sources, draft, covariates))
            extraction = (job.stations, job.covariates, job.preparation)
            self._keep("events", key_of(table, *extraction), split_table(table))
        events = without_findings(table)
        used = int((events["n_events"] > 0).sum())
        log.info("%s events at %s stations.", f"{events.sizes['event']:,}", f"{used:,}")
        self._fit(job, table)
        self._explain(job, events)
        self._durations(job, storms)
        self._elsewhere(job, places and questions.with_fields(places, job, sources, events), events)
        self._compare(job, sources, events)

    def tree(self, *names: str) -> xr.DataTree:
        """The named groups, as far as there are any, with the events and the stations."""
        wanted = ("events", "stations", "observed_days", "breaks", *names)
        own = {name: group for name, group in self.groups.items() if name.split("/")[0] in wanted}
        return xr.DataTree.from_dict(own)

    def notes(self) -> list[str]:
        groups = (group for name, group in self.groups.items() if not name.startswith(FITS))
        return list(dict.fromkeys(note for g in groups for note in g.attrs.get("notes", [])))

    @contextmanager
    def timed(self, name: str) -> Iterator[None]:
        """Log a stage's start and end, and record how long it took."""
        log.info("Stage %s started.", name, extra={"stage": name})
        start = time.perf_counter()
        self._run.note_stage(name, reused=False)
        yield
        seconds = round(time.perf_counter() - start, 3)
        self._run.note_stage(name, seconds=seconds)
        facts = {"stage": name, "seconds": seconds}
        log.info("Stage %s finished in %.1f s.", name, seconds, extra=facts)

    def _fit(self, job: Job, table: xr.Dataset) -> None:
        def search(checkpoints: Checkpoints) -> Groups:
            tree = fit_events(table, job.model, checkpoints)
            return {name: tree[name].to_dataset() for name in ("grid", "fit")}

        def test_and_resample(checkpoints: Checkpoints) -> Groups:
            tree = assess(self.tree("grid", "fit"), job.model, job.uncertainty, checkpoints)
            return {name: tree[name].to_dataset() for name in ("fit", "bootstrap") if name in tree}

        values = without_findings(table).drop_vars(_STATION_DETAILS, errors="ignore")
        named_in_verdict = gauge_breaks(table)[["station_id", "time", "ratio"]].to_numpy(str)
        self._stage("fit", key_of(values, job.model, named_in_verdict), search)
        self._stage("uncertainty", key_of(self.keys["fit"], job.uncertainty), test_and_resample)

    def _explain(self, job: Job, events: xr.Dataset) -> None:
        fitted, inputs = self.tree("grid", "fit", "bootstrap"), key_of(events)
        if (settings := job.synchronization) is not None:
            labels, seed = fitted["fit"]["label"].values, job.model.seed
            self._stage(
                "synchronization",
                key_of(inputs, labels, settings, seed),
                lambda _: {
                    "synchronization": event_synchronization(
                        events, labels, **settings.model_dump(), seed=seed
                    )
                },
            )
        self._stage(
            "diagnostics",
            key_of(inputs, self.keys["uncertainty"]),
            lambda _: {"diagnostics": diagnostics(fitted)},
        )
        if periods := job.return_periods:
            self._stage(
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
            self._stage(f"fit_{name.lower()}", keys[-1], fit)
        if job.durations:
            fitted = self.tree("fit", "bootstrap", FITS)
            self._stage(
                "durations",
                key_of(keys, job.durations, job.return_periods),
                lambda _: {"durations": questions.duration_group(job, fitted)},
            )

    def _elsewhere(self, job: Job, places: Places | None, events: xr.Dataset) -> None:
        """Levels in other climates and at other places."""
        if not (job.scenarios or places):
            return
        fitted = self.tree("fit", "bootstrap")
        basis = key_of(events, self.keys["uncertainty"], job.return_periods)
        if job.scenarios:
            key = key_of(basis, list(job.scenarios.items()))
            self._stage("scenarios", key, lambda _: questions.scenario_groups(job, fitted))
        if places:
            self._stage(
                "sites",
                key_of(basis, questions.places_key(places)),
                lambda _: {"sites": return_levels(fitted, job.return_periods, at=places)},
            )

    def _compare(self, job: Job, sources: Sources, events: xr.Dataset) -> None:
        """Hashing a field costs as much as using it, so these stages are keyed on their outcome."""
        labels = self.groups["fit"]["label"].values
        for name, wanted, settings, compute in (
            ("composites", job.composites.fields, job.composites, job_composites),
            ("contrasts", job.contrasts, job.contrasts, job_contrasts),
        ):
            if wanted:
                with self.timed(name):
                    found = compute(job, sources, events, labels)
                    groups = {f"{name}/{key}": dataset.compute() for key, dataset in found.items()}
                    self._keep(name, key_of(settings, groups), groups)

    def _keep(self, name: str, key: str, groups: Groups) -> None:
        self.keys[name] = key
        self.groups |= groups
        self._run.note_stage(name, key=key)

    def _stage(self, name: str, key: str, compute: Callable[[Checkpoints], Groups]) -> None:
        """Take a stage from the output, or compute it from any saved pieces and store it."""
        self._keep(name, key, {})
        folder = stage_folder(self._run.output, name, key)
        if key != self._published.get(name):
            self._run.begin()  # From here on, pruning spares the stage.
        if (outcome := find_outcome(folder)) is not None:
            log.info("Stage %s is already stored.", name, extra={"stage": name, "reused": True})
            self._run.note_stage(name, reused=True, seconds=0.0)
        else:
            self._run.begin()
            with self.timed(name):
                with StoredCheckpoints(folder) as checkpoints:
                    groups = compute(checkpoints)
                outcome = save_outcome(folder, groups)
                checkpoints.discard()
                self._run.note_stage(name, resumed_pieces=checkpoints.found)
        # Later stages always read the stored copy, so a resumed run cannot differ from a fresh one.
        for node in read_tree(outcome).leaves:
            self.groups[node.path[1:]] = node.to_dataset()
            self.saved[node.path[1:]] = outcome
