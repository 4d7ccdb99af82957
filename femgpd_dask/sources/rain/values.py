"""Stored values as millimetres, without those that cannot be rain."""

import logging
from dataclasses import dataclass

import numpy as np
import xarray as xr

from femgpd_dask.errors import InputError
from femgpd_dask.notes import counted, listed
from femgpd_dask.sources.arrays.lazy import label_text

logger = logging.getLogger(__name__)

WORLD_RECORD = 1825.0
"""Millimetres in 24 hours, on La Réunion in January 1966. Anything above is a code or a fault."""

SUSPICIOUS = 500.0
# Packing and regridding leave dry days slightly below zero.
_UNDERSHOOT = 0.5
_NINES = (999.0, 999.9, 999.99)


@dataclass(frozen=True)
class Cleaner:
    """Turns a block into mm. `ceiling` is the most that a value can be.

    With `report_as`, what is left out is logged under that name.
    """

    factor: float
    ceiling: float = WORLD_RECORD
    report_as: str | None = None

    def in_mm(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The amounts, and which of them cannot be rain."""
        if self.factor == 1:
            amounts = values.astype(np.result_type(values.dtype, np.float32))
        else:
            with np.errstate(over="ignore"):
                amounts = np.round(values.astype(float) * self.factor, 6)
        impossible = (amounts <= -_UNDERSHOOT) | (amounts > self.ceiling) | (values <= -1)
        if (large := (amounts > SUSPICIOUS) & ~impossible).any():
            impossible[large] = np.isin(amounts[large].astype(float).round(2), _NINES)
        if self.factor < 0.5:  # 9999 tenths are caught above, but not 9999 hundredths
            impossible |= np.isin(values, (9999, 99999))
        return amounts, impossible

    def __call__(self, values: np.ndarray) -> np.ndarray:
        amounts, impossible = self.in_mm(values)
        if impossible.any():
            amounts[impossible] = np.nan
            if self.report_as:
                logger.warning("%s", _impossible_note(self.report_as, values[impossible]))
        if self.report_as and self.ceiling == WORLD_RECORD and (amounts > SUSPICIOUS).any():
            logger.warning("%s", _suspicious_note(self.report_as, amounts, ""))
        return np.maximum(amounts, 0, out=amounts)

    def survey(self, array: xr.DataArray) -> list[str]:
        """Notes on the impossible and the implausible values of a loaded array."""
        source, values = array.attrs["source"], array.values
        amounts, impossible = self.in_mm(values)
        beyond = len(np.unique(values[amounts > self.ceiling]))
        if beyond >= 20 and 10 * beyond > len(np.unique(values[amounts > 0])):
            raise InputError(
                f"{source}: in {array.attrs['units'] or 'mm'}, {beyond:,} different values of "
                f"{array.name} would be above the world record of {WORLD_RECORD:g} mm. Set "
                "`units`, or choose another `variable`."
            )
        notes = [_impossible_note(source, values[impossible])] if impossible.any() else []
        amounts[impossible | np.isnan(amounts)] = 0
        if (low := amounts.min()) < -0.01:
            count = counted(int((amounts < 0).sum()), "small negative value")
            notes.append(f"{source}: took {count}, down to {low:.2g} mm, as dry.")
        if amounts.max() > SUSPICIOUS and self.ceiling == WORLD_RECORD:
            step, station = np.unravel_index(amounts.argmax(), amounts.shape)
            day = label_text(array["time"].values[step])
            where = f" at {array['station'].values[station]} on {day}"
            notes.append(_suspicious_note(source, amounts, where))
        return notes


def _impossible_note(source: str, values: np.ndarray) -> str:
    codes = listed(f"{code:g}" for code in np.unique(values))
    return (
        f"{source}: took {counted(len(values), 'value')} that cannot be rain as missing: {codes}."
    )


def _suspicious_note(source: str, amounts: np.ndarray, where: str) -> str:
    large = amounts[amounts > SUSPICIOUS]
    return (
        f"{source}: kept {counted(len(large), 'value')} above {SUSPICIOUS:g} mm, the largest "
        f"{large.max():g} mm{where}. Check them, and the units."
    )
