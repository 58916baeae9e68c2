"""POST to a URL that the operator has named. The allow-list is for users' URLs, and does not apply."""

from collections.abc import Mapping

from sparqlwatch.connectors.http import HttpClient, HttpError
from sparqlwatch.connectors.http.credentials import Credentials
from sparqlwatch.connectors.http.excerpts import excerpt
from sparqlwatch.connectors.http.headers import retry_after
from sparqlwatch.connectors.http.urls import split_url
from sparqlwatch.model.endpoint_settings import EndpointSettings
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.secrets import MASK
from sparqlwatch.service.destinations.sender import DeliveryError

_ANSWER_BYTES = 2**20


class Poster:
    """It has the credentials, proxy, certificates and timeout of `[polling.endpoints."URL"]`, and no redirects."""

    def __init__(self, url: str, settings: EndpointSettings) -> None:
        if (target := split_url(url)) is None:
            raise UserError("the URL must be http or https, with no password in it")
        self._target, self._profile = target, (profile := settings.profile(url))
        self._credentials = Credentials(settings.override(url), target)
        self._http = HttpClient(profile.timeout / 1000, _ANSWER_BYTES, 1, profile.proxy, profile.ca_file)

    def post(self, body: bytes, headers: Mapping[str, str]) -> None:
        origin, credentials = self._target.origin, self._credentials
        try:
            resource = credentials.with_parameters(origin, self._target.resource)
            for _ in range(2):
                sent = {"User-Agent": self._profile.user_agent, **credentials.own_headers(origin), **headers}
                authorization = credentials.header(origin, "POST", resource)
                response = self._http.request(
                    origin, resource, sent | ({"Authorization": authorization} if authorization else {}), body
                )
                if response.status != 401 or not credentials.accept(origin, response.headers):
                    break
            if not 200 <= response.status < 300:
                cause = f"HTTP {response.status}: {excerpt(response.body, self._scrub)}".removesuffix(": ")
                raise DeliveryError(cause, (retry_after(response.headers) or 0) / 1000)
        except (HttpError, UserError) as error:
            raise DeliveryError(str(error)) from None

    def close(self) -> None:
        self._http.close()

    def _scrub(self, text: str) -> str:
        """The path of a webhook is often its secret."""
        return self._credentials.scrub(text.replace(self._target.path, MASK) if len(self._target.path) > 1 else text)
