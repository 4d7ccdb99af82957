"""The report and the CSV tables that stand beside a result."""

from concurrent.futures import ThreadPoolExecutor

import xarray as xr

from femgpd_dask.analysis.completion import with_observations
from femgpd_dask.report.geotiff import geotiff_files
from femgpd_dask.report.stations import with_tally
from femgpd_dask.report.tables import csv_files
from femgpd_dask.store.folder import Folder

REPORT = "report.html"


def write_pages(result: xr.DataTree, folder: Folder, *, report: bool) -> None:
    """Write tables/, any maps/ and, if asked, the report, whose figures the workers draw."""
    result = with_tally(with_observations(result))
    with ThreadPoolExecutor(1, "tables") as pool:
        tables = pool.submit(_write_tables, result, folder)
        if report:
            from femgpd_dask.report.page import render_report  # Matplotlib is slow to import.

            folder.write(REPORT, render_report(result))
        tables.result()


def _write_tables(result: xr.DataTree, folder: Folder) -> None:
    for name, parts in csv_files(result):
        (folder / "tables").write_parts(name, parts)
    if "sites" in result.children:
        for name, content in geotiff_files(result["sites"].to_dataset()).items():
            (folder / "maps").write(name, content)
