"""What a response's headers say of its version, and of when to ask again."""

import re
import time
from collections.abc import Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime

_LONGEST_PAUSE = 86_400_000


def validators(headers: Mapping[str, str]) -> tuple[str | None, str | None]:
    """The ETag and Last-Modified. A date of this very second would not show a second change within it."""
    etag, modified = headers.get("ETag"), headers.get("Last-Modified")
    changed, sent = _seconds(modified), _seconds(headers.get("Date"))
    settled = changed is not None and sent is not None and sent > changed + 1
    return etag if etag and etag.isprintable() and len(etag) < 500 else None, modified if settled else None


def retry_after(headers: Mapping[str, str]) -> int | None:
    """In milliseconds."""
    value = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]{1,18}(\.[0-9]+)?", value):
        seconds = float(value)
    elif (until := _seconds(value)) is not None:
        seconds = until - (_seconds(headers.get("Date")) or time.time())
    else:
        return None
    return min(max(round(seconds * 1000), 0), _LONGEST_PAUSE)


def _seconds(date: str | None) -> float | None:
    try:
        moment = parsedate_to_datetime(date or "")
    except (ValueError, OverflowError):
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
