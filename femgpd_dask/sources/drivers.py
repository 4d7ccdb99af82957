"""Intake drivers. In a catalog, write `driver: femgpd_dask.sources.drivers.Zarr` and so on.

Each takes `urlpath` (a path, glob or URL, or a list of them), `storage_options`, and the reader
options of its format. With `stations`, each `urlpath` that holds `{station}` or `{station_lower}`
stands for one file a station.
"""

import os
from typing import Any, ClassVar

import xarray as xr
from intake.source.base import DataSource

from femgpd_dask.errors import InputError
from femgpd_dask.sources.opening import Request, open_dataset


class Auto(DataSource):
    """Any format that can be recognised from its content."""

    name = "femgpd"
    version = "1"
    container = "xarray"
    _format: ClassVar[str | None] = None

    def __init__(
        self,
        urlpath: str | list[str],
        *,
        stations: list[str] | None = None,
        storage_options: dict[str, Any] | None = None,
        metadata: dict[str, Any] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(storage_options=storage_options or {}, metadata=metadata)
        self._paths = [urlpath] if isinstance(urlpath, str | os.PathLike) else list(urlpath)
        self._stations, self._options = stations, options

    def _request(self) -> Request:
        paths = [path for template in self._paths for path in self._filled(os.fspath(template))]
        base = self.metadata.get("catalog_dir") or os.getcwd()
        return Request(paths, base, self._format, self._options, self.storage_options)

    def _filled(self, template: str) -> list[str]:
        if "{station" not in template:
            return [template]
        stations = [self._stations] if isinstance(self._stations, str) else self._stations
        if not stations:
            raise InputError(
                f"The catalog entry {self.name} has a file for each station. Name them beside "
                "`source`, as in parameters: {stations: [ID1, ID2]}."
            )
        if odd := [station for station in stations if not isinstance(station, str)]:
            raise InputError(
                f"A station of the catalog entry {self.name} arrived as {odd[0]!r}, not as text. "
                "Put ids such as 'NO' and '010' in quotes."
            )
        return [
            template.replace("{station}", station).replace("{station_lower}", station.lower())
            for station in stations
        ]

    def to_dask(self) -> xr.Dataset:
        """The canonical dataset. NetCDF and Zarr stay lazy: select first, then `.chunk()`."""
        return open_dataset(self._request())

    def read(self) -> xr.Dataset:
        """The canonical dataset, loaded."""
        return self.to_dask().load()

    def _close(self) -> None:
        """Nothing stays open between reads."""


class Zarr(Auto):
    """Zarr stores of format 2 or 3: station series or grids, ARCO and WeatherBench 2 included."""

    _format = "zarr"


class NetCDF(Auto):
    """NetCDF files, also inside ZIP files: station series or grids."""

    _format = "netcdf"


class Table(Auto):
    """Delimited text or xlsx: series, events or a station list."""

    _format = "table"


class MeteoSwiss(Auto):
    """MeteoSwiss open data and NBCN station files."""

    _format = "meteoswiss"


class GHCN(Auto):
    """GHCN-Daily, as `.dly` or by-station CSV."""

    _format = "ghcn"


class ECAD(Auto):
    """ECA&D station files, or the ZIP file they come in."""

    _format = "ecad"


class DWD(Auto):
    """DWD product files, or the ZIP files they come in."""

    _format = "dwd"


class CPC(Auto):
    """CPC's daily indices, as text or CSV."""

    _format = "cpc"


class ONI(Auto):
    """The Oceanic Niño Index."""

    _format = "oni"


class PSL(Auto):
    """PSL's monthly index tables."""

    _format = "psl"


class LASP(Auto):
    """LASP's solar irradiance."""

    _format = "lasp"
