"""The catalog and the ready jobs that come with the package."""

from pathlib import Path


def shipped_folder() -> Path:
    """The folder of `catalog.yaml` and `jobs/`: in the installed package, or in the checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "catalogs"
    return installed if installed.is_dir() else package.parent / "catalogs"
