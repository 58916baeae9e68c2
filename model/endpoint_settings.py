"""How endpoints are polled."""

from msgspec import Struct


class EndpointSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[polling]` table of the configuration file."""
