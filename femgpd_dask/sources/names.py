"""The names under which files keep stations, times, coordinates and well-known variables."""

import re
import unicodedata
from collections.abc import Hashable, Iterable
from typing import TypeVar

H = TypeVar("H", bound=Hashable)

# Each role's names, in the form that `plain` gives, best first.
_ROLES = {
    "station": "stationid stationsid stationabbr stationlocation staid stationcode station "
    "stationnumber stationno stnid stn siteid site gaugeid gauge id code stations location "
    "stazione estacion poste numposte",
    "time": "date time datetime validtime timestamp referencetimestamp messdatum datum dates "
    "obsdate observationdate yyyymmdd aaaammjj fecha data zeit",
    "year": "year yr yyyy jahr annee anno",
    "month": "month mon mo monat mois mese",
    "day": "day dy dd tag jour giorno",
    "day_of_year": "doy dayofyear yday",
    "hour": "hour hr hh stunde heure ora",
    "minute": "minute minutes",
    "latitude": "latitude lat lats geobreite breite stationcoordinateswgs84lat",
    "longitude": "longitude lon long lng lons geolaenge lange stationcoordinateswgs84lon",
    "elevation": "elevation elev altitude alt height hght hgth stationshoehe stationheightmasl",
    "name": "name stationname staname stationsname sitename nom station",
    "level": "level pressurelevel plev lev isobaricinhpa levels",
    "excess": "excess excesses exceedance",
    "threshold": "threshold",
    "n_observed": "nobserved",
    "rain": "pr precipitation precip prcp rain rainfall rr prec ppt tp totalprecipitation rsk "
    "precipitationamount rre150d0 niederschlag pluie pioggia",
}
RAIN_UNITS = ("mm", "cm", "in", "inch", "inches")
"""The units that a column such as `rain_mm` may end with."""

_ROLES["rain"] += "".join(
    f" {name}{unit}" for name in _ROLES["rain"].split() for unit in RAIN_UNITS
)

ERA5_SHORT_NAMES = {
    "specific_humidity": "q",
    "u_component_of_wind": "u",
    "v_component_of_wind": "v",
    "surface_pressure": "sp",
    "potential_vorticity": "pv",
    "convective_available_potential_energy": "cape",
    "vertical_integral_of_eastward_water_vapour_flux": "viwve",
    "vertical_integral_of_northward_water_vapour_flux": "viwvn",
    "p71.162": "viwve",
    "p72.162": "viwvn",
    "mean_sea_level_pressure": "msl",
    "geopotential": "z",
    "2m_temperature": "t2m",
    "total_column_water_vapour": "tcwv",
    "total_precipitation": "tp",
}

# WeatherBench 2 stores some variables without units.
ERA5_UNITS = {
    "q": "kg kg-1",
    "u": "m s-1",
    "v": "m s-1",
    "sp": "Pa",
    "pv": "K m2 kg-1 s-1",
    "cape": "J kg-1",
    "viwve": "kg m-1 s-1",
    "viwvn": "kg m-1 s-1",
    "msl": "Pa",
    "z": "m2 s-2",
    "t2m": "K",
    "tcwv": "kg m-2",
    "tp": "m",
}


def plain(name: object) -> str:
    """A name in lower case, without accents, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", str(name)).lower())


def with_role(role: str, names: Iterable[H]) -> list[H]:
    """Those of `names` that can stand for a role such as `station` or `time`, best first."""
    ranks = {name: rank for rank, name in enumerate(_ROLES[role].split())}
    return sorted((name for name in names if plain(name) in ranks), key=lambda n: ranks[plain(n)])


def for_role(role: str, names: Iterable[H]) -> H | None:
    """The best of `names` for a role, if any fits."""
    return next(iter(with_role(role, names)), None)


def spelled(name: str, names: Iterable[H]) -> H | None:
    """`name` as `names` has it: exactly, or else the only one that differs in case or spacing."""
    alike = [other for other in names if plain(other) == plain(name)]
    near = alike if len(alike) < 2 else list(filter(lambda other: other == name, alike))
    return near[0] if len(near) == 1 else None
