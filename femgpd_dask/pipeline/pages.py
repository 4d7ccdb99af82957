"""The report and the CSV tables that stand beside a result."""

import xarray as xr

from femgpd_dask.report.geotiff import geotiff_files
from femgpd_dask.report.tables import csv_tables
from femgpd_dask.store.folder import Folder

REPORT = "report.html"


def write_pages(result: xr.DataTree, folder: Folder, *, report: bool) -> None:
    """Write tables/, any maps/ and, if asked, the report."""
    for name, text in csv_tables(result).items():
        (folder / "tables").write(name, text)
    if "sites" in result.children:
        for name, content in geotiff_files(result["sites"].to_dataset()).items():
            (folder / "maps").write(name, content)
    if report:
        from femgpd_dask.report.page import render_report  # Matplotlib is slow to import.

        folder.write(REPORT, render_report(result))
