"""How streams are read."""

from msgspec import Struct


class StreamSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The `[streams]` table of the configuration file."""
