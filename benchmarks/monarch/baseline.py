"""The baseline of `bench monarch`: it runs each query again, and diffs."""

import os
import re
import time
from collections import Counter
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import pyoxigraph

from sparqlwatch.benchmarks import answers
from sparqlwatch.benchmarks.monarch.workload import Sources

_SERVICE = re.compile(r"^  SERVICE <[^>]*> \{", re.MULTILINE)
_KEY = "?nytCompany"
"""The templates' clauses are joined on the variable whose name begins so."""


class Baseline:
    """pyoxigraph makes the SERVICE calls, with a thread for each core.

    It fetches every clause whole. So a bind join, as a federation engine would make, is tried too, and the faster of
    the two forms is kept.
    """

    def __init__(self, texts: Mapping[str, str]) -> None:
        # pyoxigraph takes an endpoint from a variable only inside LATERAL.
        self._texts = {name: re.sub(r"SERVICE \?.*", r"LATERAL { \g<0> }", text) for name, text in texts.items()}
        self._store = pyoxigraph.Store()
        self._answers: dict[str, tuple[bytes, answers.Lines]] = {name: (b"", Counter()) for name in texts}
        self.changes: dict[str, answers.Lines] = {}
        self.binds = self._binding_is_faster(next(iter(self._texts.values())))

    def refresh(self) -> float:
        """Gives the seconds that it took."""
        began = time.monotonic()
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            self.changes = dict(zip(self._texts, pool.map(self._rerun, self._texts), strict=True))
        return time.monotonic() - began

    def result(self, name: str, sources: Sources) -> answers.Bag:
        """As it would be through the relays: the rows of LEAST name their endpoint."""
        header, lines = self._answers[name]
        for source, server in sources.servers.items():
            direct, relayed = server.url.encode(), sources.relays[source].url.encode()
            lines = Counter(line.replace(direct, relayed) for line in lines.elements())
        return answers.from_lines(header, lines)

    def _rerun(self, name: str) -> answers.Lines:
        _, old = self._answers[name]
        self._answers[name] = self._ask(self._texts[name], self.binds)
        return answers.difference(old, self._answers[name][1])

    def _binding_is_faster(self, text: str) -> bool:
        def seconds(binds: bool) -> float:
            began = time.monotonic()
            self._ask(text, binds)
            return time.monotonic() - began

        return len(_SERVICE.findall(text)) > 1 and min(seconds(False), seconds(False)) > seconds(True)

    def _ask(self, text: str, binds: bool) -> tuple[bytes, answers.Lines]:
        return answers.ask(self._store, self._bound(text) if binds else text)

    def _bound(self, text: str) -> str:
        """The query with the answer of its first clause in that clause's place, and its keys in the other clauses."""
        first, second, *_ = (found.start() for found in _SERVICE.finditer(text))
        header, lines = answers.ask(self._store, text[:second] + "}")
        names, rows = header.decode().split("\t"), [line.decode() for line in lines.elements()]
        column = next(number for number, name in enumerate(names) if name.startswith(_KEY))
        keys = " ".join({row.split("\t")[column] for row in rows})
        answer = f"VALUES ({' '.join(names)}) {{ {' '.join(f'({row})' for row in rows)} }}\n"
        others = _SERVICE.sub(lambda found: f"{found[0]} VALUES {names[column]} {{ {keys} }}", text[second:])
        return text[:first] + answer + others
