"""The files that `init` and `demo` write. Neither replaces a user's own."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from femgpd_dask.errors import InputError, suggestion
from femgpd_dask.sources.shipped import shipped_folder

_DEMO_MARK = ".femgpd-demo"


def ready_jobs() -> dict[str, str]:
    """The shipped jobs' one-line descriptions, by name."""
    return {
        path.stem: path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
        for path in sorted((shipped_folder() / "jobs").glob("*.yaml"))
    }


def write_starter(path: Path, template: str | None) -> list[Path]:
    """Write the commented job, or a ready job and its catalog. Return the files, job first."""
    if path.is_dir():
        path = path / "job.yaml"
    if template is None:
        copies = {path: Path(__file__).with_name("starter.yaml")}
    elif template in (names := ready_jobs()):
        copies = {
            path: shipped_folder() / "jobs" / f"{template}.yaml",
            path.with_name("catalog.yaml"): shipped_folder() / "catalog.yaml",
        }
        if len(copies) == 1:
            raise InputError("catalog.yaml is the catalog's name; call the job something else.")
    else:
        raise InputError(f"There is no ready job {template!r}. {suggestion(template, names)}")
    with _writing(path):
        for target, source in copies.items():
            if target.exists() and (target == path or target.read_bytes() != source.read_bytes()):
                raise InputError(f"{target} exists already. Move it, or choose another place.")
        path.parent.mkdir(parents=True, exist_ok=True)
        for target, source in copies.items():
            target.write_bytes(source.read_bytes())
    return list(copies)


def claim_demo_folder(folder: Path) -> None:
    """Make sure that the demo writes only to a new or empty folder, or to an earlier demo's."""
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / _DEMO_MARK).exists() and any(folder.iterdir()):
            raise InputError(
                f"{folder} holds files that the demo did not write. Name a new or empty folder."
            )
        (folder / _DEMO_MARK).touch()


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
