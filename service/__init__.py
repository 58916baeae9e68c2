"""The service, and its Python client: `from sparqlwatch.service import Client`.

Enters: HTTP requests, and the job's topics. Leaves: commands for the job, and results and events for callers.
`server.py` starts and supervises all the parts.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sparqlwatch.service.client import Client, ServiceError, Update

__all__ = ["Client", "ServiceError", "Update"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from sparqlwatch.service import client

    return getattr(client, name)
