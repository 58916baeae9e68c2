"""Looks up `${env:NAME}` and `${file:PATH}`, in the process that connects, so that settings never hold a secret."""

import os
import re
from pathlib import Path

from sparqlwatch.connectors.text import read_text
from sparqlwatch.model.errors import UserError
from sparqlwatch.model.secrets import REFERENCE


def expand(text: str, what: str) -> str:
    """`what` names the setting for an error."""

    def look_up(reference: re.Match[str]) -> str:
        kind, name = reference.groups()
        if kind == "file":
            return read_text(Path(name).expanduser()).strip()
        if name not in os.environ:
            raise UserError(f"{what} refers to the environment variable {name}, which is not set")
        return os.environ[name]

    return REFERENCE.sub(look_up, text)
