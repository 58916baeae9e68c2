"""The sender for a destination's settings."""

from collections.abc import Iterable

from sparqlwatch.model.errors import UserError
from sparqlwatch.model.settings import Settings
from sparqlwatch.service.destinations.sender import Sender


def open_sender(name: str, settings: Settings) -> Sender:
    """Raises `UserError`, and sends nothing. Each kind is imported only when it is used, as some are slow to import."""
    destination = settings.destinations[name]
    try:
        match destination.kind:
            case "webhook":
                from sparqlwatch.service.destinations.webhook import Webhook

                return Webhook(destination, settings.polling)
            case "apprise":
                from sparqlwatch.service.destinations.notifications import Notifications

                return Notifications(destination)
            case "sparql_update":
                from sparqlwatch.service.destinations.sparql_update import SparqlUpdate

                return SparqlUpdate(destination, settings.polling)
            case "topic":
                from sparqlwatch.service.destinations.topic import Topic

                return Topic(destination, settings.kafka)
    except UserError as error:
        raise UserError(f"destinations.{name}: {error}") from None


def check_destinations(names: Iterable[str], settings: Settings) -> None:
    """Raises `UserError` for the first whose settings cannot work."""
    for name in names:
        open_sender(name, settings).close()
