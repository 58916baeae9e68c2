"""Why an exchange gave no response, in words for a user."""

import socket
import ssl
from http.client import IncompleteRead, RemoteDisconnected

from urllib3 import exceptions


class HttpError(Exception):
    pass


class TimeLimitError(HttpError):
    pass


class TooLargeError(HttpError):
    pass


class UntrustedError(HttpError):
    pass


class ClosedError(HttpError):
    """The server closed the connection without a response, as it may do with a kept one at any time."""


def explained(error: BaseException, responded: bool) -> HttpError:
    """`responded` says that the status and headers had arrived."""
    match error := root_cause(error):
        case TimeoutError() | exceptions.TimeoutError():
            return TimeLimitError("the time limit has passed")
        case ssl.SSLCertVerificationError():
            return UntrustedError(f"the certificate is not trusted: {error.verify_message}")
        case socket.gaierror():
            return HttpError(f"the host name cannot be resolved: {error.strerror}")
        case RemoteDisconnected() | ConnectionResetError() | BrokenPipeError() | ssl.SSLEOFError() if not responded:
            return ClosedError("the connection was closed before an answer came")
        case IncompleteRead() | ConnectionResetError() | EOFError():
            return HttpError("the connection was cut before the answer was complete")
        case OSError():
            return HttpError(f"the connection failed: {error.strerror or error}")
        case exceptions.ProtocolError() if responded:
            return HttpError("the connection was cut before the answer was complete")
    return HttpError(f"the reply is not valid HTTP ({type(error).__name__})")


def root_cause(error: BaseException) -> BaseException:
    """What urllib3 has wrapped in its own exceptions."""
    while isinstance(error, exceptions.HTTPError):
        inner = next((part for part in (*error.args, error.__cause__) if isinstance(part, BaseException)), None)
        if inner is None:
            break
        error = inner
    return error
