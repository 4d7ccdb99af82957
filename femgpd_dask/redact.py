"""Keep credentials out of messages, logs and results."""

import re
from collections.abc import Mapping
from typing import Any
from urllib.parse import unquote

HIDDEN = "***"

_USER_INFO = re.compile(r"(?<=://)([^/\s?#]+)@")
_QUERY = re.compile(r"(://[^\s?]+\?)([^\s'\"<>]*[^\s'\"<>.,:;)])")
_SECRET_NAME = re.compile(
    r"secret|token|passw|passphrase|pwd|credential|auth|sig|cookie|connection.?string|key$|key.?id",
    re.IGNORECASE,
)
# Shorter values, and these words, would match ordinary text wherever they are replaced.
_SHORTEST = 6
_NOT_SECRET = {"browser", "google_default", "s3v4", "unsigned"}

_known: set[str] = set()


def redact(text: object) -> str:
    """`text` without URL logins, secret query values, or any value that `remember` was given."""
    shown = _USER_INFO.sub(f"{HIDDEN}@", str(text))
    shown = _QUERY.sub(lambda url: url[1] + "&".join(map(_query_item, url[2].split("&"))), shown)
    for secret in sorted(_known, key=len, reverse=True):
        shown = shown.replace(secret, HIDDEN)
    return shown


def _query_item(item: str) -> str:
    name, equals, _ = item.partition("=")
    return f"{name}={HIDDEN}" if equals and _SECRET_NAME.search(name) else item


def remember(settings: Any, secret: bool = False) -> None:
    """Note the secrets in nested settings, so that `redact` hides them if a library repeats them.

    A secret is a value under a name such as `secret` or `token`, or the password or such a query
    value in a URL.
    """
    if isinstance(settings, Mapping):
        for name, value in settings.items():
            remember(value, secret or bool(_SECRET_NAME.search(str(name))))
    elif isinstance(settings, list | tuple):
        for value in settings:
            remember(value, secret)
    elif isinstance(settings, str):
        found = [settings] if secret else []
        found += [login.split(":", 1)[-1] for login in _USER_INFO.findall(settings)]
        for _, query in _QUERY.findall(settings):
            items = query.split("&")
            found += [item.partition("=")[2] for item in items if _query_item(item) != item]
        spellings = {spelling for value in found for spelling in (value, unquote(value))}
        _known.update(s for s in spellings - _NOT_SECRET if len(s) >= _SHORTEST)


def remember_url(url: str) -> None:
    """Note a URL that is a secret as a whole, as a webhook's is, and its path on its own."""
    remember([url, url.partition("://")[2], url.partition("://")[2].partition("/")[2]], secret=True)


def without_secrets(settings: Any) -> Any:
    """A copy of nested settings that is safe to store: no storage options, and no secret values."""
    if isinstance(settings, Mapping):
        return {
            name: HIDDEN if _is_secret(name, value) else without_secrets(value)
            for name, value in settings.items()
            if name != "storage_options"
        }
    if isinstance(settings, list | tuple):
        return [without_secrets(value) for value in settings]
    return redact(settings) if isinstance(settings, str) else settings


def _is_secret(name: object, value: object) -> bool:
    return isinstance(value, str) and bool(_SECRET_NAME.search(str(name)))
