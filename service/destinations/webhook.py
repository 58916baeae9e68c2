"""Each message as the body of one POST, signed as the Standard Webhooks specification says."""

import base64
import hmac
import time

from sparqlwatch.connectors.references import expand
from sparqlwatch.model.destinations import Destination
from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.errors import UserError
from sparqlwatch.service.destinations.posting import Poster
from sparqlwatch.service.destinations.sender import Sender, from_environment, message_id

_PREFIX, _LEAST_BYTES = "whsec_", 24


class Webhook(Sender):
    def __init__(self, destination: Destination, settings: EndpointSettings) -> None:
        super().__init__()
        variable = destination.secret_env
        self._keys = [_key(secret, variable) for secret in from_environment(variable).split()] if variable else []
        """There are several while a secret is being replaced."""
        self._poster = Poster(expand(destination.webhook or "", "webhook"), settings)

    def send_event(self, parts: list[bytes]) -> None:
        while parts:
            name, now = message_id(parts[0]), str(int(time.time()))
            headers = {"Content-Type": "application/json", "webhook-id": name, "webhook-timestamp": now}
            if self._keys:
                signed = f"{name}.{now}.".encode() + parts[0]
                digests = (base64.b64encode(hmac.digest(key, signed, "sha256")).decode() for key in self._keys)
                headers["webhook-signature"] = " ".join(f"v1,{digest}" for digest in digests)
            self._poster.post(parts[0], headers)
            del parts[0]

    def close(self) -> None:
        self._poster.close()


def _key(secret: str, variable: str) -> bytes:
    text = secret.removeprefix(_PREFIX)
    try:
        key = base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except ValueError:
        key = b""
    if len(key) < _LEAST_BYTES or not secret.startswith(_PREFIX):
        raise UserError(f"{variable} must hold {_PREFIX} and then at least {_LEAST_BYTES} random bytes in base64")
    return key
