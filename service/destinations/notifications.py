"""Chat and mail, through Apprise: one short digest of all the destination's queries, at most once in its interval."""

import logging
import re
import time
import unicodedata

import apprise

from sparqlwatch.model.destinations import Destination
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.events import decode_event
from sparqlwatch.service.destinations.sender import DeliveryError, Sender, from_environment, message_id
from sparqlwatch.service.digest import Digest

_GATHER_SECONDS = 2.0
"""The first change of a storm waits this long for the others."""
_MOST_QUERIES, _MOST_LINES, _LEAST_LINES = 10, 20, 3
_MARKUP = str.maketrans({"@": "\uff20", "<": "\u2039", ">": "\u203a", "`": "'", "\\": "\u29f5"})
_LINKS = re.compile(
    r"(?<=\w)[.\u3002\uff0e\uff61](?=[^\W\d]{2})|(?<=\d)\.(?=\d+\.\d+\.\d)|:(?=//)|(?<=mailto):|(?<=\btel):", re.I
)


class Notifications(Sender):
    def __init__(self, destination: Destination) -> None:
        super().__init__()
        variable = destination.apprise_env or ""
        logging.getLogger("apprise").setLevel(logging.CRITICAL + 1)  # Its messages may hold the URLs' secrets.
        services = apprise.Apprise(asset=apprise.AppriseAsset(app_id="sparqlwatch", app_desc="sparqlwatch"))
        if not services.add(from_environment(variable)) or not len(services):
            raise UserError(
                f"{variable} must hold Apprise URLs, such as mailtos://… or slack://…, and Apprise refuses one"
            )
        self._services = [apprise.Apprise(service) for service in services]
        self._unsent = list(self._services)
        self._interval = destination.least_interval / 1000
        self._digests: dict[str, Digest] = {}
        self._id, self._due = "", 0.0

    def __bool__(self) -> bool:
        return bool(self._digests)

    def add(self, parts: list[bytes]) -> None:
        events = list(map(decode_event, parts))
        if not self._digests:
            self._id, self._due = (
                message_id(parts[0]),
                max(self._due, time.monotonic() + min(self._interval, _GATHER_SECONDS)),
            )
        self._digests.setdefault(events[0].query, Digest(events[0].query)).add(events)

    def is_due(self) -> bool:
        return bool(self) and time.monotonic() >= self._due

    def send(self) -> None:
        """A service that has taken the digest does not get it again when another has failed."""
        if told := [(digest, headline) for digest in self._digests.values() if (headline := digest.headline())]:
            title, body = _text(told)
            self._unsent = [
                each
                for each in self._unsent
                if not each.notify(f"{body}\n\nMessage id: {self._id}", title, body_format=apprise.NotifyFormat.TEXT)
            ]
            if self._unsent:
                raise DeliveryError(f"not taken by {', '.join(str(each[0].service_name) for each in self._unsent)}")
            self._due = time.monotonic() + self._interval
        self._digests, self._unsent = {}, list(self._services)


def inert(text: str) -> str:
    """One line that mentions no one and links nowhere, in mail, Markdown and the markup of chat services."""
    text = "".join(" " if unicodedata.category(each) in ("Cc", "Cf", "Cs", "Zl", "Zp") else each for each in text)
    return re.sub(r"(?<=\])(?=\()|(?<=[#~])(?=\w)", " ", _LINKS.sub(r"[\g<0>]", text.translate(_MARKUP)))


def _text(told: list[tuple[Digest, str]]) -> tuple[str, str]:
    if len(told) == 1:
        [(digest, headline)] = told
        return inert(f"{digest.query}: {headline}"), "\n".join(map(inert, digest.lines(_MOST_LINES) or [headline]))
    shown, most = told[:_MOST_QUERIES], max(_LEAST_LINES, _MOST_LINES // len(told))
    sections = [
        "\n".join(map(inert, [f"{digest.query}: {headline}", *digest.lines(most)])) for digest, headline in shown
    ]
    sections += [f"… and {len(told) - len(shown):,} more queries"] * (len(told) > len(shown))
    return f"News of {len(told):,} queries", "\n\n".join(sections)
