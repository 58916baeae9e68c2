"""Random windowed queries and events, and a real topic on which such queries come and go."""

import random
from contextlib import closing

from sparqlwatch.connectors import kafka
from sparqlwatch.model.settings import KafkaSettings
from tests.support.service import eventually
from tests.support.streams import EX, PREFIX, evaluate, result_at, results, trig, window

SHAPES = [
    "SELECT * %s { ?a :p :nN ; :q ?b ; :v ?v }",
    "SELECT * %s { ?a :v ?v ; :p ?b FILTER(?v > N) }",
    "SELECT * %s { ?a :p ?b . ?b :q :nN OPTIONAL { ?b :v ?v } }",
    "SELECT ?a (COUNT(*) AS ?n) %s { ?a :p ?b MINUS { ?b :q :nN } } GROUP BY ?a",
    "SELECT ?a (MAX(?v) AS ?n) %s { ?a :v ?v } GROUP BY ?a HAVING(COUNT(*) > N)",
    "SELECT DISTINCT ?a %s { { ?a :p+ :nN } UNION { :n1 ?p ?a } }",
    "SELECT (COUNT(*) AS ?n) %s { ?a :q :nN }",
]
WINDOW = "FROM STREAM :s [RANGE 3s STEP 1s]"


def random_events(rng, time, partitions):
    def triple():
        predicate, value = rng.choice("pqv"), rng.randrange(4)
        return f":n{rng.randrange(4)} :{predicate} {value if predicate == 'v' else f':n{value}'} ."

    return [
        (rng.randrange(partitions), time - rng.randrange(1000), " ".join(triple() for _ in range(rng.randrange(1, 5))))
        for _ in range(rng.randrange(4))
    ]


def random_query(rng):
    return PREFIX + rng.choice(SHAPES).replace("N)", f"{(n := rng.randrange(3))})").replace(":nN", f":n{n}")


class RandomWindows:
    """Events are up to a second out of order, and half of the partitions are mostly idle."""

    def __init__(self, service, partitions):
        self._name, self._partitions, self._rng = f"random-{partitions}", partitions, random.Random(partitions)
        self._time, self._events, self._queries, self._removed = 10_000, [], {}, set()
        with closing(kafka.admin(KafkaSettings(servers=service.kafka))) as admin:
            admin.create_topics({self._name: {"num_partitions": partitions, "replication_factor": 1}})
            admin.wait_for_topics([self._name], timeout_ms=30_000)

    def run(self, service, turns):
        rng = self._rng
        with closing(kafka.producer(KafkaSettings(servers=service.kafka))) as producer:
            for turn in range(turns):
                if turn % 4 == 0:
                    name, text = f"{self._name}.{len(self._queries)}", random_query(rng)
                    service.client.add(name, text % WINDOW, stream={EX + "s": f"kafka:{self._name}"}, lateness="1s")
                    # It may also see events that were still unread, so its windows are judged once those have left.
                    self._queries[name] = text, self._time + 3001 if self._events else 0
                if turn == 10:
                    self._removed.add(name := rng.choice(sorted(self._queries.keys() - self._removed)[1:]))
                    service.client.remove(name)
                self._time += rng.choice([400, 700, 1500])
                busy = rng.choice([self._partitions, 1 + self._partitions // 2])
                self._publish(producer, [event for _ in range(3) for event in random_events(rng, self._time, busy)])

    def has_results(self, reader):
        return results(reader.events(f"{self._name}.0"))

    def finish(self, service):
        """Empties the windows, and then gives every query a last result that is not empty."""
        nodes = [f":n{number}" for number in range(4)]
        full = " ".join(f"{node} :p {', '.join(nodes)} ; :q {', '.join(nodes)} ; :v 0, 1, 2, 3 ." for node in nodes)
        full += " :n4 :p :n5 ."
        self._time += 10_000
        with closing(kafka.producer(KafkaSettings(servers=service.kafka))) as producer:
            self._publish(producer, [(0, self._time, full), (0, self._time + 2500, ":x :y :z .")])

    def check(self, reader):
        for name, (text, first) in self._queries.items():
            if name in self._removed:
                eventually(lambda name=name: reader.events(name)[-1:] and reader.events(name)[-1].kind == "closed")
            else:
                eventually(lambda name=name: max(results(reader.events(name)), default=0) > self._time)
            events = reader.events(name)
            assert [event.seq for event in events] == list(range(1, len(events) + 1))
            found = results(events)
            for end in range(min(found, default=0), max(found, default=-1) + 1, 1000):
                if end >= first:
                    assert result_at(found, end) == evaluate(text % "", {None: window(self._events, end, 3000)}), name

    def _publish(self, producer, events):
        for partition, time, triples in events:
            producer.send(self._name, trig(f"e{len(self._events)}", time, triples).encode(), partition=partition)
            self._events.append((time, triples))
        producer.flush()
