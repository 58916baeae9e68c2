"""What the kinds of destination have in common."""

import hashlib
import os
from collections import deque

from sparqlwatch.model.errors import UserError


class DeliveryError(Exception):
    """The message is for the operator, and holds no secret. The destination may ask for a `wait`, in seconds."""

    def __init__(self, message: str, wait: float = 0) -> None:
        super().__init__(message)
        self.wait = wait


class Sender:
    """It sends each event as soon as it can. Creating one raises `UserError` if its settings cannot work."""

    def __init__(self) -> None:
        self.waiting: deque[list[bytes]] = deque()

    def __bool__(self) -> bool:
        """Whether it holds something that has not been sent."""
        return bool(self.waiting)

    def add(self, parts: list[bytes]) -> None:
        """The messages of one event."""
        self.waiting.append(list(parts))

    def is_due(self) -> bool:
        return bool(self)

    def send(self) -> None:
        """All that it holds. After `DeliveryError`, it still holds what was not taken."""
        while self.waiting:
            self.send_event(self.waiting[0])
            self.waiting.popleft()

    def send_event(self, parts: list[bytes]) -> None:
        """It may take from the list what has gone."""
        raise NotImplementedError

    def close(self) -> None:
        """It may be called from another thread."""


def message_id(message: bytes) -> str:
    """The same whenever that message is sent again."""
    return f"msg_{hashlib.sha256(message).hexdigest()[:32]}"


def from_environment(variable: str) -> str:
    if not (value := os.environ.get(variable, "").strip()):
        raise UserError(f"the environment variable {variable} is empty or not set")
    return value
