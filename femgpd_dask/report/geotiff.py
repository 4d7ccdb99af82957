"""A grid of levels as GeoTIFF files, for a GIS. This needs the extra `geotiff`."""

import logging
from importlib.util import find_spec
from io import BytesIO

import numpy as np
import xarray as xr

log = logging.getLogger(__name__)


def geotiff_files(sites: xr.Dataset) -> dict[str, bytes]:
    """By file name, the levels and their bounds in WGS 84, with a band for each period."""
    if "latitude" not in sites.dims:
        return {}
    if find_spec("rioxarray") is None:
        log.info("No GeoTIFF is written: that needs the extra `geotiff`.")
        return {}
    import rioxarray  # noqa: F401  It adds the accessor `rio`.

    east = sites["longitude"].values
    if np.ptp(east % 360) < np.ptp(east) - 1e-6:  # across the date line, in one piece
        sites = sites.assign_coords(longitude=east % 360)
    sites = sites.sortby("longitude").sortby("latitude", ascending=False)
    for axis in ("latitude", "longitude"):
        steps = np.diff(sites[axis].values)
        if len(steps) == 0 or np.ptp(steps) > 0.02 * np.abs(steps).max():
            log.warning("No GeoTIFF is written: the grid's %ss are not evenly spaced.", axis)
            return {}
    files = {}
    for name in ("return_level", "return_level_lower", "return_level_upper"):
        bands = (
            sites[name].transpose("period", "latitude", "longitude").astype("f4").drop_encoding()
        )
        bands.attrs["long_name"] = tuple(f"{period:g} years" for period in sites["period"].values)
        bands = bands.rio.set_spatial_dims("longitude", "latitude").rio.write_crs(4326)
        buffer = BytesIO()
        bands.rio.write_nodata(np.nan).rio.to_raster(buffer, driver="GTiff", compress="deflate")
        files[f"{name}.tif"] = buffer.getvalue()
    return files
