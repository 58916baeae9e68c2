"""HTTP to servers that users name, on urllib3.

Enters: a request, with a time limit, a size limit and a check of addresses. Leaves: a response, or `HttpError`.
The rules for which URLs may be asked, and with which credentials, are here too.
"""

from sparqlwatch.connectors.http.client import HttpClient, Response
from sparqlwatch.connectors.http.errors import HttpError, TimeLimitError, TooLargeError, UntrustedError

__all__ = ["HttpClient", "HttpError", "Response", "TimeLimitError", "TooLargeError", "UntrustedError"]
