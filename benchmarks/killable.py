"""Processes that a benchmark starts, and kills when it is done."""

from abc import ABC, abstractmethod
from typing import Self


class Killable(ABC):
    """As a context manager it runs inside, and is killed at the end, or if it fails to start."""

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def kill(self) -> None: ...

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
