"""Whether a query goes by GET or by POST, as learnt from what the endpoint has refused."""

from sparqlwatch.operators.polling.client import PollError

_LONGEST_GET = 2000
"""Characters of a URL's parameters. Servers and proxies refuse URLs that are much longer."""
_WRONG_METHOD = {405, 501}
_TOO_LONG = {413, 414, 431}


class RefusedError(PollError):
    """The endpoint has answered with a status of failure."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status

    @property
    def too_long(self) -> bool:
        return self.status in _TOO_LONG


class Methods:
    def __init__(self) -> None:
        self._longest_get = _LONGEST_GET
        self._always_post: bool | None = None

    def posts(self, length: int) -> bool:
        """`length` is that of the parameters in a URL."""
        return length > self._longest_get if self._always_post is None else self._always_post

    def learn(self, posted: bool, length: int, refusal: RefusedError) -> bool:
        """Gives whether the other method may do better."""
        if refusal.status in _WRONG_METHOD:
            self._always_post = not posted
        elif refusal.too_long and not posted:
            self._longest_get = min(self._longest_get, length // 2)
        else:
            return False
        return True
