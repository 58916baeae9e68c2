"""A webhook on loopback that refuses some requests, and passes on each message once, by its id."""

import random
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from sparqlwatch.model.events import Event, decode_event

NAME = "hook"
_REFUSED_SHARE = 0.01


class Receiver(HTTPServer):
    def __init__(self) -> None:
        seen, chance, receiver = set[str](), random.Random(0), self
        self.on_event: Callable[[Event], None] = lambda _: None

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                body, is_refused = (
                    self.rfile.read(int(self.headers["Content-Length"])),
                    chance.random() < _REFUSED_SHARE,
                )
                if not is_refused and self.headers["webhook-id"] not in seen:
                    receiver.on_event(decode_event(body))
                    seen.add(self.headers["webhook-id"])
                self.send_response_only(503 if is_refused else 204)
                self.end_headers()

        super().__init__(("127.0.0.1", 0), Handler)
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def flags(self, folder: Path) -> tuple[str, str]:
        """For a service that has it as a destination."""
        folder.mkdir(parents=True, exist_ok=True)
        (path := folder / "webhook.toml").write_text(
            f'destinations.{NAME}.webhook = "http://127.0.0.1:{self.server_port}/"'
        )
        return "--config", str(path)

    def server_close(self) -> None:
        self.shutdown()
        super().server_close()
