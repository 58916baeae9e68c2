"""Results as they were, from the present one and the events that are kept."""

import random

import feedparser
import msgspec
import pytest

from sparqlwatch.model.events import Event
from sparqlwatch.service.atom import atom_feed
from sparqlwatch.service.fold import Result
from sparqlwatch.service.history import Past, time_of
from tests.support.shop import PRICES, Shop


class Kept(list):
    def __init__(self, messages, kept_since=0):
        super().__init__(reversed(messages))
        self.kept_since = kept_since


def decoded(messages):
    return [msgspec.json.decode(message, type=Event) for message in messages]


def recorded(seed, text):
    """The messages, and after each event its time and the result as a snapshot."""
    chance, result, truths = random.Random(seed), Result(), []
    with Shop(message_bytes=4096) as shop:
        shop.watch(text="ASK {}")
        shop.watch(text=text, provenance=seed % 2 == 0)
        for _ in range(15):
            shop.price(
                **{f"c{chance.randrange(30)}": chance.choice([None, 1, 2, 3]) for _ in range(chance.choice([1, 25]))}
            )
    messages = shop.events("prices")
    for message in messages[2:]:
        if result.apply(message):
            truths.append(
                (time_of(message), msgspec.structs.replace(message, kind="snapshot", removed=[], added=result.entries))
            )
    return messages, truths


def at(time, present, kept):
    past = Past(present, kept)
    return past.rewind(lambda event: time_of(event) > time, time).start, past


def rows(snapshot):
    return sorted(map(msgspec.json.encode, snapshot.added))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "text", [PRICES, PRICES + " ORDER BY ?price ?company", "SELECT ?price { ?c <x:price> ?price }"]
)
def test_the_result_at_any_time_is_the_one_that_readers_had(seed, text):
    messages, truths = recorded(seed, text)
    present, (first, _) = truths[-2][1], truths[0]
    for time, truth in truths[:-1]:
        start, _ = at(time + 1, present, Kept(messages))
        assert (rows(start), start.seq) == (rows(truth), truth.seq)
    start, past = at(first - 1, present, Kept(messages))
    assert start is None and past.has_beginning and past.earliest() == first


@pytest.mark.parametrize("seed", range(4))
def test_wherever_retention_has_cut_a_result_is_right_or_refused(seed):
    messages, truths = recorded(seed, PRICES)
    for cut in range(3, len(messages)):
        kept = Kept(messages[cut:], time_of(messages[cut]))
        earliest = Past(truths[-1][1], kept).earliest()
        assert kept.kept_since <= earliest <= kept.kept_since + 1000
        for time, truth in truths:
            start, _ = at(time, truths[-1][1], kept)
            assert start is None if time < earliest else rows(start) == rows(truth)


def test_what_lies_before_a_snapshot_is_known_only_from_an_earlier_one():
    messages, truths = recorded(1, PRICES)
    time, again = truths[5]
    again = msgspec.structs.replace(again, seq=again.seq + 100, time=again.time)
    lost = [message for message in messages if time_of(message) <= truths[3][0]] + [again]
    assert rows(at(truths[2][0], again, Kept(lost))[0]) == rows(truths[2][1])
    start, past = at(truths[2][0], again, Kept(lost[3:]))
    assert start is None and past.earliest() == time


def test_the_feed_is_atom_in_which_data_is_text():
    with Shop() as shop:
        shop.price(Acme=41)
        events = decoded(
            [*shop.watch(key=("company",)), *shop.price(Acme=42), *shop.price(Bolt='"<script>&\\u0001"', Cog=1)]
        )
    feed = feedparser.parse(atom_feed("my prices", "e", events, "http://127.0.0.1/", events[0].time))
    assert not feed.bozo and feed.version == "atom10" and feed.feed.title == "my prices"
    assert [entry.title for entry in feed.entries] == ["2 added", "Acme: price 41 → 42", "1 row"]
    assert "&lt;script&gt;&amp;" in feed.entries[0].content[0].value and len({entry.id for entry in feed.entries}) == 3
