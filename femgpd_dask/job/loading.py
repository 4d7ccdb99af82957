"""From a path, a URL or a mapping to a checked job, with its places made absolute."""

import json
import os
import posixpath
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

from fsspec.implementations.local import LocalFileSystem

from femgpd_dask.errors import InputError, RunError
from femgpd_dask.job import yaml_text
from femgpd_dask.job.schema import Job
from femgpd_dask.redact import redact, remember, remember_url, without_secrets
from femgpd_dask.sources.files import Location, resolve

JobLike = str | os.PathLike[str] | Mapping[str, Any]
Overrides = Iterable[tuple[str, Any]]

# Where credentials belong to one host, so that they are not lent to another URL.
_HOST_BOUND = ("http", "https", "ftp", "sftp", "ssh", "smb", "webdav")


@dataclass(frozen=True)
class LoadedJob:
    """A job, where its relative paths start, where its results go, and its name there."""

    job: Job = field(repr=False)
    base: str = field(repr=False)
    base_options: dict[str, Any] = field(repr=False)
    output: str = field(repr=False)
    output_options: dict[str, Any] = field(repr=False)
    name: str

    def as_json(self) -> str:
        """The job with every default filled in and no credentials. It is itself a valid job."""
        settings = self.job.model_dump(mode="json", by_alias=True, exclude_none=True)
        settings.setdefault("synchronization", False)
        settings.setdefault("alerts", False)
        (settings["alerts"] or {}).pop("webhook", None)
        settings["cluster"].pop("options")  # Batch scripts and pod settings often hold secrets.
        for name, covariate in self.job.covariates.items():
            settings["covariates"][name] = covariate.model_dump(mode="json", exclude_defaults=True)
        return json.dumps(without_secrets(settings), default=str, ensure_ascii=False)


def load_job(
    source: JobLike,
    *,
    overrides: Overrides = (),
    output: str | os.PathLike[str] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    on_refusal: Callable[[LoadedJob, Exception], None] | None = None,
) -> LoadedJob:
    """Read and check a job.

    `overrides` pairs dotted keys with values. `output` replaces the job's, and starts at the
    working folder. `storage_options` open a job file on object storage, and what lies beside it.
    `on_refusal` gets the name and the output of a job that is refused, if they can be told.
    """
    options = dict(storage_options or {})
    settings: dict[str, Any] | None = None
    try:
        settings, where = _settings(source, overrides, options)
        return _placed(Job.checked(settings, where), source, options, output)
    except (InputError, RunError) as error:
        if on_refusal and isinstance(source, Mapping | str | os.PathLike):
            with suppress(InputError, RunError):
                if output or settings is not None:
                    on_refusal(
                        _placed(_destination(settings, output), source, options, output), error
                    )
        raise


def _destination(settings: dict[str, Any] | None, output: object) -> Job:
    """A job of only the keys that say where its record goes."""
    known = {key: (settings or {}).get(key) for key in ("name", "output", "storage_options")}
    try:
        return Job.checked(known | {"events": {"source": ""}}, "The job")
    except InputError:
        if not output:
            raise
        return Job.model_construct()


def _settings(
    source: JobLike, overrides: Overrides, options: dict[str, Any]
) -> tuple[dict[str, Any], str]:
    """The job's keys, unchecked, and what to call it in a message."""
    remember(options)
    if isinstance(source, Mapping):
        document, where = source, "The job"
    elif isinstance(source, str | os.PathLike):
        url = os.fspath(source)
        remember(url)
        where = redact(url)
        document = yaml_text.parse(yaml_text.decode(_read(url, options), where), where)
    else:
        raise InputError(f"A job is a path, a URL or a mapping, not a {type(source).__name__}.")
    if not isinstance(document, Mapping):
        raise InputError(
            f"{where} is not a job: it should map keys such as stations and model to their "
            "settings. `femgpd init` writes one to start from."
        )
    settings = yaml_text.expanded(document, where)
    for key, value in overrides:
        _override(settings, key, value)
    settings = yaml_text.expanded(settings, where)
    _remember_secrets(settings)
    if isinstance(alerts := settings.get("alerts"), dict) and "webhook" in alerts:
        remember_url(str(alerts["webhook"]))
    return settings, where


def parse_setting(text: str, flag: str = "--set") -> tuple[str, Any]:
    """Split `model.restarts=10` into its dotted key and its value, which is YAML."""
    key, equals, value = text.partition("=")
    if not equals or not all(key.strip().split(".")):
        raise InputError(f"{flag} takes KEY=VALUE, such as model.restarts=10 or anon=true.")
    return key.strip(), yaml_text.parse(value, f"{flag} {key}")


def parse_storage_options(texts: Iterable[str]) -> dict[str, Any]:
    """The mapping that repeated `--storage-option KEY=VALUE` flags spell."""
    settings: dict[str, Any] = {"storage_options": {}}
    for text in texts:
        key, value = parse_setting(text, "--storage-option")
        _override(settings, f"storage_options.{key}", value)
    return yaml_text.expanded(settings, "--storage-option")["storage_options"]


def _read(url: str, options: dict[str, Any]) -> bytes:
    if "://" not in url and os.path.isdir(os.path.expanduser(url)):
        raise InputError(redact(f"{url} is a folder; name the job file inside it."))
    location = Location(resolve(url, os.getcwd()), options)
    try:
        if location.remote:
            return location.fetch(yaml_text.MAX_BYTES + 1)
        return location.attempt(lambda: _local_head(location.url))
    except (InputError, RunError) as error:
        raise type(error)(f"The job file {error}") from None


def _local_head(path: str) -> bytes:
    with open(path, "rb") as file:  # Which may be a pipe.
        return file.read(yaml_text.MAX_BYTES + 1)


def _override(settings: dict[str, Any], key: str, value: Any) -> None:
    *path, last = key.split(".")
    section = settings
    for name in path:
        if isinstance(section.get(name), list):
            raise InputError(f"{key} cannot be set: {name} is a list, so set the whole of it.")
        if not isinstance(section.get(name), dict):
            keeps_source = name in ("metadata", "stations") and section.get(name)
            section[name] = {"source": section[name]} if keeps_source else {}
        section = section[name]
    if path == ["stations", "threshold"]:
        section.clear()  # A value replaces a quantile, and the reverse.
    section[last] = value


def _remember_secrets(settings: Any) -> None:
    if not isinstance(settings, dict):
        remember(settings)
        return
    for key, value in settings.items():
        (remember if key in yaml_text.FREE_FORM else _remember_secrets)(value)


def _placed(
    job: Job, source: JobLike, options: dict[str, Any], output: str | os.PathLike[str] | None
) -> LoadedJob:
    """Settle where the output is, and which storage options open it and the catalog."""
    base, stem = os.getcwd(), "job"
    if not isinstance(source, Mapping):
        path = os.fspath(source)
        base = _parent(path)
        stem = PurePath(path.partition("?")[0] if "://" in path else path).stem
    own = job.output and _resolve(job.output, base)
    url = _resolve(os.fspath(output), os.getcwd()) if output else own or os.path.abspath("results")
    remember(url)

    def options_for(place: str) -> dict[str, Any]:
        """The job's options describe its own output's store; the caller's, the job file's."""
        if job.storage_options and _same_store(place, own if own and "://" in own else url):
            return job.storage_options
        return options if _protocol(base) == "file" or _same_store(place, base) else {}

    output_options = {} if _protocol(url) == "file" else options_for(url)
    if not options and job.catalog:
        options = options_for(_resolve(job.catalog, base))
    if job.cluster.scheduler_file:
        start = base if _protocol(base) == "file" else os.getcwd()
        moved = {"scheduler_file": _resolve(job.cluster.scheduler_file, start)}
        job = job.model_copy(update={"cluster": job.cluster.model_copy(update=moved)})
    return LoadedJob(job, base, options, url, output_options, redact(job.name or stem))


def _protocol(url: str) -> str:
    return url.partition("://")[0] if "://" in url else "file"


def _same_store(one: str, other: str) -> bool:
    if _protocol(one) in _HOST_BOUND:
        return one.split("/")[:3] == other.split("/")[:3]
    return _protocol(one) == _protocol(other) != "file"


def _parent(url: str) -> str:
    if _protocol(url) == "file":
        return os.path.dirname(LocalFileSystem._strip_protocol(url))
    protocol, _, rest = url.partition("://")
    return f"{protocol}://{posixpath.dirname(rest.partition('?')[0])}"


def _resolve(place: str, base: str) -> str:
    if "://" in place:
        return place
    place = os.path.expanduser(place)
    if os.path.isabs(place) or _protocol(base) == "file":
        return os.path.normpath(os.path.join(base, place))
    protocol, _, rest = base.partition("://")
    return f"{protocol}://{posixpath.normpath(posixpath.join(rest, place))}"
