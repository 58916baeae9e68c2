"""Prices at an endpoint in memory, and the messages that the job's stages make of their changes."""

import pyoxigraph as ox

from sparqlwatch.model.destinations import Destination
from sparqlwatch.model.options import Options
from sparqlwatch.model.reports import Channel
from sparqlwatch.model.settings import Limits, Settings
from tests.support.pipeline import Pipeline

URL = "http://shop.example/sparql"
PRICES = "SELECT ?company ?price { ?company <x:price> ?price }"


class Shop(Pipeline):
    """Its configuration has the destination `d`. Each poll is a second after the last."""

    def __init__(self, store=None, message_bytes=900_000):
        self.store, destination = ox.Store() if store is None else store, Destination(webhook="http://127.0.0.1/")
        self.endpoints, self._taken = {URL: self.store}, 0
        settings = Settings(limits=Limits(message_bytes=message_bytes), destinations={"d": destination})
        super().__init__(settings, endpoints=self.endpoints)

    def watch(self, query="prices", text=PRICES, **options):
        self.registration = self.add(query, text, Options(endpoint=URL, **options))
        return self.poll()

    def price(self, **prices):
        for company, price in prices.items():
            new = "" if price is None else f"<http://example.org/{company}> <x:price> {price}"
            self.store.update(
                f"DELETE WHERE {{ <http://example.org/{company}> <x:price> ?any }}; INSERT DATA {{ {new} }}"
            )
        return self.poll()

    def poll(self):
        """Gives the new messages."""
        self.skipped += 1000
        self.settle()
        new, self._taken = self.written[self._taken :], len(self.written)
        return [value for channel, _, value in new if channel is Channel.CHANGES]
