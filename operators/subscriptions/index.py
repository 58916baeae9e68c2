"""Finds the subscriptions that an event may match, at a cost that does not grow with those that it cannot.

Invariant: a subscription is filed under exactly one of its links, and every event that matches it meets them all.
It starts under the link that the fewest others are filed under. When an event meets that link and not another, the
other may be the rarer, and `matches` moves it there. So subscriptions settle under what the stream seldom has.
"""

from collections import Counter
from collections.abc import Sequence

import msgspec

from sparqlwatch.operators.circuit.intervals import Intervals
from sparqlwatch.operators.subscriptions.facts import Facts, Probe, probe_of
from sparqlwatch.operators.subscriptions.needs import Link

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(list[list[Probe]]).decode


class Index:
    """Subscriptions by their numbers. With `settled`, each stays under its first link."""

    def __init__(self, *, settled: bool) -> None:
        self._settled = settled
        self._links: dict[int, bytes] = {}
        """Encoded, to be small. The first is the one that it is filed under."""
        self._exact: dict[int, int | set[int]] = {}
        self._ranges: dict[int, Intervals] = {}
        self._shapes: Counter[int] = Counter()
        self.unconditional: set[int] = set()

    def __bool__(self) -> bool:
        return bool(self._links or self.unconditional)

    def __contains__(self, number: int) -> bool:
        return number in self._links

    def rarest_first(self, links: Sequence[Link]) -> list[Link]:
        return sorted(links, key=lambda link: sum(self._crowd(probe_of(need)) for need in link))

    def add(self, number: int, links: Sequence[Link]) -> None:
        if links:
            self._file(number, [list(dict.fromkeys(map(probe_of, link))) for link in links])
        else:
            self.unconditional.add(number)

    def remove(self, number: int) -> None:
        self.unconditional.discard(number)
        if number not in self._links:
            return
        for shape, key, within in _decode(self._links.pop(number))[0]:
            self._shapes[shape] -= 1
            if not self._shapes[shape]:
                del self._shapes[shape]
            if within is not None:
                self._ranges[key].remove(*within, number)
                if not self._ranges[key].size:
                    del self._ranges[key]
            elif isinstance(filed := self._exact[key], set) and len(filed) > 1:
                filed.remove(number)
            else:
                del self._exact[key]

    def links(self, number: int) -> list[list[Probe]]:
        return _decode(self._links[number])

    def woken(self, facts: Facts) -> set[int]:
        """Those whose first link is met."""
        found: set[int] = set()
        for shape in self._shapes:
            keys = facts.keys(shape)
            for key in self._exact.keys() & keys:
                filed = self._exact[key]
                found.update(filed if isinstance(filed, set) else (filed,))
            for key in self._ranges.keys() & keys if self._ranges else ():
                for point in facts.numbers(shape, key):
                    found.update(self._ranges[key].containing(point))
        return found

    def matches(self, facts: Facts) -> list[int]:
        """Those whose links are all met."""
        found = list(self.unconditional)
        for number in self.woken(facts):
            links = self.links(number)
            unmet = next((place for place in range(1, len(links)) if not facts.meets(links[place])), None)
            if unmet is None:
                found.append(number)
            elif not self._settled:
                self.remove(number)
                self._file(number, links[unmet:] + links[:unmet])
        return found

    def _crowd(self, probe: Probe) -> int:
        """Those under a range do not count, as the range tells them apart."""
        filed = self._exact.get(probe[1]) if probe[2] is None else None
        return 0 if filed is None else len(filed) if isinstance(filed, set) else 1

    def _file(self, number: int, links: list[list[Probe]]) -> None:
        self._links[number] = _encode(links)
        for shape, key, within in links[0]:
            self._shapes[shape] += 1
            if within is not None:
                if key not in self._ranges:
                    self._ranges[key] = Intervals()
                self._ranges[key].add(*within, number)
            elif (filed := self._exact.get(key)) is None:
                self._exact[key] = number
            elif isinstance(filed, set):
                filed.add(number)
            else:
                self._exact[key] = {filed, number}
