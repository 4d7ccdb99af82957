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
    "stazione estacion poste numposte indicativo estacao",
    "time": "date time datetime validtime timestamp referencetimestamp messdatum datum dates "
    "obsdate observationdate yyyymmdd aaaammjj fecha data zeit dato дата",
    "year": "year yr yyyy jahr annee anno ano jaar rok vuosi год",
    "month": "month mon mo monat mois mese mes maand manad miesiac mesic месяц",
    "day": "day dy dd tag jour giorno dia dag dzien день",
    "day_of_year": "doy dayofyear yday",
    "hour": "hour hr hh stunde heure ora",
    "minute": "minute minutes",
    "latitude": "latitude lat lats geobreite breite stationcoordinateswgs84lat",
    "longitude": "longitude lon long lng lons geolaenge lange stationcoordinateswgs84lon",
    "elevation": "elevation elev altitude alt height hght hgth stationshoehe stationheightmasl",
    "name": "name stationname staname stationsname sitename nom station",
    "parameter": "parameter parametername parameterid param element elementid variable datatype "
    "varname quantity measurement metric parametro parametre kenngroesse",
    "value": "value datavalue val wert messwert valor valeur valore waarde reading",
    "units": "units unit uom einheit unite unidad unidade unita eenheid enhet",
    "flag": "",
    "excess": "excess excesses exceedance",
    "threshold": "threshold",
    "n_observed": "nobserved",
    "rain": "pr precipitation precip prcp rain rainfall rr prec ppt tp totalprecipitation rsk "
    "precipitationamount rre150d0 niederschlag pluie pioggia",
}
_RAIN_UNITS = ("mm", "cm", "in", "inch", "inches")
_ROLES["rain"] += "".join(
    f" {name}{unit}" for name in _ROLES["rain"].split() for unit in _RAIN_UNITS
)
_RANKS = {
    role: {name: rank for rank, name in enumerate(names.split())} for role, names in _ROLES.items()
}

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


def name_key(name: object) -> str:
    """A name in lower case, without accents, spaces or punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", str(name)).lower())


def with_role(role: str, names: Iterable[H]) -> list[H]:
    """Those of `names` that can stand for a role such as `station` or `time`, best first."""
    ranks = _RANKS[role]
    return sorted(
        (name for name in names if name_key(name) in ranks), key=lambda n: ranks[name_key(n)]
    )


def for_role(role: str, names: Iterable[H]) -> H | None:
    """The best of `names` for a role, if any fits."""
    return next(iter(with_role(role, names)), None)


def spelled(name: str, names: Iterable[H]) -> H | None:
    """`name` as `names` has it: exactly, or else the only one that differs in case or spacing."""
    alike = [other for other in names if name_key(other) == name_key(name)]
    near = alike if len(alike) < 2 else list(filter(lambda other: other == name, alike))
    return near[0] if len(near) == 1 else None


# Whole words, and beginnings of words, that name precipitation in many languages.
_RAIN_WORD = re.compile(
    r"pr|prec|prcp|pcp|ppt|pptn|rr\d*|tp|rain|rains|regen|regn|pluies?|lluvias?|chuvas?|piogg\w+"
    r"|sade|opady?|hujan|yagis|precip\w*|prectot\w*|rainf\w*|\w*niederschl\w*|pluvi\w*|\w*neerslag\w*"
    r"|\w*nedb[oø]r\w*|\w*nederbord\w*|sade(?:maara|summa)|sademe\w*|regen(?:menge|summe|hohe|val)"
    r"|opad(?:u|ow)|srazk\w*|srazek|zrazk\w*|csapadek\w*|padavin\w*|oborin\w*|осадк\w*|опад\w*"
    r"|βροχ\w*|.*(?:降水|降雨|雨量).*|.*(?:" + unicodedata.normalize("NFKD", "강수") + ").*"
)
# Words that make a column a remark on the rain, or a part of it, and not its amount.
_ASIDE = re.compile(
    r"flags?|q|qc|qf|qn|quality|qualitat|qualite|status|attributes?|code|source|prob\w*|chance"
    r"|hours|days|period|duration|dauer|duur|type|form|kind|max\w*|min|minimum|peak|count|normal"
    r"|anom\w*|cover|err\w*|std\w*|uncert\w*|snow\w*|solid|convective|ind|indicator|time"
    r"|.*(?:dauer|form|art|duur)"
)
_FILLER = re.compile(
    r"total\w*|sum|summe|daily|hourly|day|amount|height|depth|value|corrected|of|in|de|mm|cm"
    r"|inch(?:es)?|tenths?|millimet\w+|h|hr|\d+"
)
_WEATHER = re.compile(
    r"temp|temperat\w*|t(?:max|min|avg|mean|med|obs)|(?:max|min)temp|humid\w*|\w*feuchte?|humedad"
    r"|wind|wind(?:speed|ge\w+)|gust|pressure|\w*druck|presion|snow|snow(?:fall|depth)|snwd"
    r"|\w*schnee(?:hohe)?|neige|nieve|sunshine|radiation|evap\w*|discharge|flow|runoff|abfluss"
)
_BAD_FLAG = re.compile(
    r"bad|suspect\w*|suspicious|fail\w*|erron\w*|errors?|invalid|wrong|reject\w*|doubtful|dubious"
    r"|questionable|missing|outliers?|faulty?|implausible|inconsistent|unreliable|accumulated"
    r"|malfunction\w*|nonfunctional|outside|exceeded|fehler\w*|falsch|ungultig|verdachtig"
    r"|zweifelhaft|douteu\w+|invalide|dudos[oa]|sospech\w+|sospett[oa]|errat[oa]|duvidos[oa]"
)


def words(name: object) -> list[str]:
    """The words of a name such as `Total_Precip` or `rainSum`, as `plain` gives them."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d_]{3})(?=\d)", " ", str(name))
    return [word for part in re.split(r"[\W_]+", text) if (word := name_key(part))]


def mentions_rain(name: object) -> bool:
    """Whether any word of a name or a sentence means precipitation."""
    return any(map(_RAIN_WORD.fullmatch, words(name)))


def names_rain(name: object) -> bool:
    """Whether a name such as `Rainfall amount` stands for the rain, unlike `rain_flag`."""
    return mentions_rain(name) and not any(map(_ASIDE.fullmatch, words(name)))


def names_only_rain(name: object) -> bool:
    """As `names_rain`, and with no further word that could be a station's name."""
    own = words(name)
    return names_rain(name) and all(_RAIN_WORD.fullmatch(w) or _FILLER.fullmatch(w) for w in own)


def names_weather(name: object) -> bool:
    """Whether a name stands for another element, such as `air_temperature`."""
    return any(map(_WEATHER.fullmatch, words(name)))


def is_bad_flag(meaning: object) -> bool:
    """Whether a flag's meaning, such as `failed_range_check`, says that the value is not sound."""
    own = words(meaning)
    if own[-2:] in (["not", "valid"], ["not", "good"], ["of", "range"], ["not", "use"]):
        return True
    denied = {"no", "not", "non", "without", "passed", "corrected"} & set(own)
    return any(map(_BAD_FLAG.fullmatch, own)) and not denied
