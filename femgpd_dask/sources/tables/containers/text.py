"""From a file's bytes to its text."""

import codecs
import re
import unicodedata

from femgpd_dask.errors import InputError
from femgpd_dask.remote import web_page

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"GRIB": "a GRIB file. Download it as NetCDF",
    b"PAR1": "a Parquet file, which is read as a table: leave out `format`",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook. Save it as xlsx or CSV",
    b"%PDF": "a PDF document",
    **{
        bytes([0x80, protocol]): "a pickle, which can run any code and is never loaded. Save the "
        "data as NetCDF, Zarr or CSV"
        for protocol in (2, 3, 4, 5)
    },
}


def decoded(data: bytes, name: str, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text, with plain line ends and no byte-order mark, and a note if a guess was needed."""
    for magic, what in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{name} is {what}.")
    notes = []
    known = encoding or _marked_encoding(data)
    try:
        text = data.decode(known or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if known:
            raise InputError(f"{name} cannot be read as {known}: {error}.") from None
        _refuse_mixture(data, name)
        text = data.decode("cp1252", errors="replace")
        notes.append(
            f"{name} is not UTF-8 and was read as Windows-1252; see the option `encoding`."
        )
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name} is neither text, NetCDF, xlsx nor ZIP. It may be damaged.")
    if not text.strip():
        raise InputError(f"{name} is empty.")
    if page := web_page(text):
        raise InputError(
            f"{name} is {page}, not data. The address may be wrong, or the server may want a login."
        )
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    return (
        text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ")
    ), notes


def _refuse_mixture(data: bytes, name: str) -> None:
    """Text that is mostly UTF-8 would be garbled throughout as a code page."""
    text = data.decode("utf-8", errors="replace")
    broken = text.count("\ufffd")
    if len(re.findall(r"[^\0-\x7f]", text)) >= 3 * broken:
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        raise InputError(
            f"{name} looks like UTF-8, but line {line} is not. Mend that line, or set the option "
            "`encoding`."
        )


def _marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, or the pattern of zero bytes, gives away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if len(data) > 3 and not any(data[start:40:2]) and all(data[1 - start : 40 : 2]):
            return encoding
    return None
