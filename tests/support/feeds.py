"""Feeds and streams that a test writes to: in memory, as server-sent events, and at a real Mosquitto."""

import io
import socket
import subprocess
import threading
import time
from contextlib import closing, suppress

import pytest
from paho.mqtt import publish

from sparqlwatch.connectors import changes
from sparqlwatch.connectors.rdf.pieces import Origin
from sparqlwatch.connectors.streams import open_reader
from sparqlwatch.jobs import stages
from sparqlwatch.jobs.processes import free_port
from sparqlwatch.model.inputs import Stream
from sparqlwatch.model.settings import Settings
from sparqlwatch.model.stream_settings import StreamSettings
from sparqlwatch.operators.runtime.readers import Batch, Outage, Position
from tests.support.endpoints import Faulty, polling
from tests.support.service import eventually
from tests.support.streams import EX

needs_mosquitto = pytest.mark.external("mosquitto")


def quick(**choices):
    """Settings under which an outage shows within a second."""
    return Settings(polling=polling(**choices), streams=StreamSettings(idle_ms=50, outage_ms=400))


def read_changes(text):
    data = text.encode() if isinstance(text, str) else text
    return list(changes.read(io.BytesIO(data), Origin("feed"), "feed"))


class MemoryFeed:
    """Every feed of a `Pipeline`. Each `send` is one batch, and `outage` makes it unreachable."""

    location = "kafka:changes"

    def __init__(self, monkeypatch):
        self.batches, self.outage = [], None
        monkeypatch.setattr(stages, "open_feed", lambda stream, split, position, _: _Reader(self, position))

    def send(self, job, *texts, partition=0):
        self.batches.append([(partition, item) for text in texts for item in read_changes(text)])
        self.catch_up(job)

    def catch_up(self, job):
        job.pass_time(30, times=3)


class _Reader:
    def __init__(self, feed, position):
        self._feed, self._read = feed, position.offsets[0] if position else None

    def read(self, _now):
        if self._feed.outage:
            self._was_out = True
            return Outage(self._feed.outage)
        if self._read is None or vars(self).pop("_was_out", False):
            self._read = self._read or 0
            return Batch(position=Position({0: self._read}))
        if self._read == len(self._feed.batches):
            return None
        self._read += 1
        return Batch(position=Position({0: self._read}), items=self._feed.batches[self._read - 1])

    def close(self):
        pass


class Reading:
    """A reader, with all that it has given. `crash` opens another at the position of the last batch."""

    def __init__(self, location, settings=None, opener=open_reader, **fields):
        self._open = lambda: opener(Stream(EX + "s", str(location), **fields), 0, self.position, settings or quick())
        self.items, self.position, self.outage, self.ended, self.note = [], None, None, False, ""
        self._reader = self._open()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._reader.close()

    def crash(self):
        self._reader.close()
        self._reader = self._open()

    def until(self, condition, seconds=20):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, (self.outage, self.items)
            batch = self._reader.read(0)
            if isinstance(batch, Batch):
                self.items += [item for _, item in batch.items]
                self.position, self.outage, self.ended = batch.position, None, batch.ended
                self.note = batch.note or self.note
            else:
                self.outage = batch.message if batch else self.outage
                time.sleep(0.002)
        return self.items

    def start(self):
        self.until(lambda: self.position)
        return self

    def take(self, count):
        """The items so far, once there are so many."""
        return self.until(lambda: len(self.items) >= count)

    def rest(self):
        return self.until(lambda: self.ended)


class EventServer(Faulty):
    """Server-sent events whose ids are their numbers. A new reader starts at the end."""

    def __init__(self):
        super().__init__(self._serve)
        self.events, self.refusal, self._changed, self._generation = [], None, threading.Condition(), 0

    def send(self, *texts):
        with self._changed:
            self.events += texts
            self._changed.notify_all()

    def disconnect(self):
        self._generation += 1
        self.send()

    def _serve(self, request):
        if self.refusal:
            return self.refusal
        place, generation = int(request.headers.get("Last-Event-ID", len(self.events))), self._generation
        with suppress(OSError):
            request.socket.sendall(
                b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\nretry: 10\nid: %d\n\n" % place
            )
            while generation == self._generation and not self.ending.is_set():
                with self._changed:
                    self._changed.wait_for(lambda: len(self.events) > place or generation != self._generation, 0.1)  # noqa: B023
                    new = self.events[place:] if generation == self._generation else []
                for text in new:
                    place += 1
                    data = "".join(f"data: {line}\n" for line in text.splitlines())
                    request.socket.sendall(f"{data}id: {place}\n\n".encode())
        return None


class Mosquitto:
    """It keeps sessions across `stop` and `start`, unless `persistent` is false."""

    def __init__(self, folder, persistent=True, login=None):
        self.port, self._login = free_port(), login
        lines = [f"listener {self.port} 127.0.0.1", "user root", f"allow_anonymous {str(not login).lower()}"]
        lines += ["persistence true", f"persistence_location {folder}/"] if persistent else []
        if login:
            subprocess.run(["mosquitto_passwd", "-c", "-b", folder / "passwords", *login], check=True)
            lines.append(f"password_file {folder}/passwords")
        self._configuration = folder / "mosquitto.conf"
        self._configuration.write_text("\n".join([*lines, ""]))
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        self._process = subprocess.Popen(["mosquitto", "-c", self._configuration], stderr=subprocess.DEVNULL)

        def listens():
            with closing(socket.socket()) as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        eventually(listens, 20)

    def stop(self):
        self._process.terminate()
        self._process.wait()

    def send(self, topic, *payloads):
        auth = self._login and dict(zip(("username", "password"), self._login, strict=True))
        publish.multiple([(topic, each, 1, False) for each in payloads], "127.0.0.1", self.port, auth=auth)
