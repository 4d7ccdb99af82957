"""What every file system's failures mean, and how long a server may stay silent.

Each library has its own error types, and some hide a server's answer inside another error.
"""

import datetime as dt
import errno
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.error import URLError

from femgpd_dask.redact import redact

SILENCE = 60.0
"""Seconds that a web server or Google's storage may send nothing. s3fs allows 15, five times."""

LONGEST_REQUEST = 3600.0

_WEB_PAGE = re.compile(r"\s*<(!doctype|html|head|body|\?xml|error|h1|title)", re.IGNORECASE)
_LASTING_PAGE = re.compile(r"(?i)not found|log ?in|sign ?in|forbidden|denied|index of|\b40[134]\b")
_NETWORK_LIBRARIES = {"aiohttp", "aiobotocore", "botocore", "gcsfs", "google", "requests"}
_PASSING_DENIALS = ("ExpiredToken", "RequestTimeTooSkewed", "TokenRefreshRequired")


class ServerPageError(OSError):
    """A server sent a page about its own trouble in place of the file."""


def with_timeouts(url: str, options: Mapping[str, Any] | None) -> dict[str, Any]:
    """The storage options for `url`, with bounds on waiting wherever they set none."""
    options = dict(options or {})
    protocol = url.partition("://")[0]
    if protocol in ("http", "https", "gs", "gcs"):
        from aiohttp import ClientTimeout

        bounds = ClientTimeout(total=LONGEST_REQUEST, sock_connect=SILENCE, sock_read=SILENCE)
        if protocol.startswith("g"):
            return {"requests_timeout": bounds} | options
        options["client_kwargs"] = {"timeout": bounds} | options.get("client_kwargs", {})
    elif protocol in ("s3", "s3a"):
        # These attempts multiply with those of s3fs, and with ours.
        retries = {"retries": {"total_max_attempts": 2}}
        options["config_kwargs"] = retries | options.get("config_kwargs", {})
    return options


def is_absent(error: BaseException) -> bool:
    """Whether the file is not there. fsspec says so of any failure to learn a web file's size."""
    if (status := _status(error)) is not None:
        return status in (404, 410)
    hides_a_failure = any(map(_is_of_the_network, _chain(error)))
    return isinstance(error, FileNotFoundError | NotADirectoryError) and not hides_a_failure


def is_denied(error: BaseException) -> bool:
    """Whether the same request with the same credentials will be refused again."""
    if any(word in str(each) for each in _chain(error) for word in _PASSING_DENIALS):
        return False
    return _status(error) in (401, 403) or any(
        isinstance(each, PermissionError)
        or getattr(each, "errno", None) == errno.EROFS
        or type(each).__name__.endswith("CredentialsError")
        or str(each).startswith("Forbidden")
        or getattr(each, "status", None) in (400, 405, 416)
        for each in _chain(error)
    )


def is_beyond_the_end(error: BaseException) -> bool:
    """Whether a range was refused because the file is shorter. Most servers send what there is."""
    return _status(error) == 416


def is_outage(error: BaseException) -> bool:
    """Whether a server or the network failed, which may pass."""
    if is_absent(error) or is_denied(error):
        return False
    return _status(error) is not None or any(map(_is_of_the_network, _chain(error)))


def retry_after(error: BaseException) -> float:
    """The seconds for which the server asked to be left alone; 0 if it did not."""
    for each in _chain(error):
        headers = getattr(each, "headers", None) or _boto(each).get("HTTPHeaders") or {}
        if asked := headers.get("retry-after"):
            with suppress(ValueError):
                return max(0, int(asked))
            with suppress(ValueError, TypeError):
                wait = parsedate_to_datetime(asked) - dt.datetime.now(dt.UTC)
                return max(0, wait.total_seconds())
    return 0


def cause_text(error: BaseException) -> str:
    """The failure in a few words, without credentials."""
    if any(
        isinstance(each, TimeoutError) or "Timeout" in type(each).__name__ for each in _chain(error)
    ):
        return "the server did not answer in time"
    if isinstance(error, FileNotFoundError) and not is_absent(error):
        error = error.__cause__ or error
    text = str(error) if isinstance(error, ServerPageError) else f"{type(error).__name__}: {error}"
    return " ".join(redact(text).split())[:300].rstrip(".: ")


def web_page(text: str) -> str | None:
    """If `text` is a web page, that in words, with its title."""
    if not _WEB_PAGE.match(text):
        return None
    title = re.search(r"<(?:title|h1|message)>([^<]{1,100})", text, re.IGNORECASE)
    return "a web page" + (f" that says {' '.join(title[1].split())!r}" if title else "")


def without_server_page(content: bytes) -> bytes:
    """`content`, unless it is a page that may be gone soon. A login page, say, will not be."""
    page = web_page(content[:8192].decode("utf-8-sig", errors="replace"))
    if page is not None and not _LASTING_PAGE.search(page):
        raise ServerPageError(f"the server sent {page}")
    return content


def _is_of_the_network(error: BaseException) -> bool:
    library = type(error).__module__.partition(".")[0]
    return library in _NETWORK_LIBRARIES or isinstance(
        error, ConnectionError | TimeoutError | URLError
    )


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _status(error: BaseException) -> int | None:
    for each in _chain(error):
        status = getattr(each, "status", None) or getattr(each, "code", None)
        status = status or _boto(each).get("HTTPStatusCode")
        if isinstance(status, int) and status >= 400:
            return status
    return None


def _boto(error: BaseException) -> dict[str, Any]:
    response = getattr(error, "response", None)
    return response.get("ResponseMetadata", {}) if isinstance(response, dict) else {}
