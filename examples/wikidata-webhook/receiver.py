"""A webhook that checks each message's signature, as Standard Webhooks specifies, and prints its rows."""

import base64
import hmac
import json
import os
import time
from email.message import Message
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, HTTPServer

KEY = base64.b64decode(os.environ["WEBHOOK_SECRET"].removeprefix("whsec_"))
MAX_AGE_SECONDS = 300  # An older message may be one that someone has recorded and sends again.


def is_genuine(headers: Message, body: bytes) -> bool:
    sent = headers.get("webhook-timestamp", "")
    if not sent.isdecimal() or abs(time.time() - int(sent)) > MAX_AGE_SECONDS:
        return False
    signed = f"{headers['webhook-id']}.{sent}.".encode() + body
    expected = b"v1," + base64.b64encode(hmac.digest(KEY, signed, "sha256"))
    return any(hmac.compare_digest(expected, each) for each in headers.get("webhook-signature", "").encode().split())


def show(body: bytes) -> None:
    event = json.loads(body)
    print(f"webhook: {event['query']} #{event['seq']}, a signed {event['kind']}")
    for side in ("removed", "added"):
        for entry in event.get(side, []):
            print(f"  {side}:", *(entry["row"][name]["value"] for name in event["vars"]))


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if genuine := is_genuine(self.headers, body):
            show(body)
        self.send_response(HTTPStatus.NO_CONTENT if genuine else HTTPStatus.UNAUTHORIZED)
        self.end_headers()

    def log_message(self, format: str, *args: object) -> None:
        """No line for each request."""


if __name__ == "__main__":
    HTTPServer(("127.0.0.1", 7873), Receiver).serve_forever()
