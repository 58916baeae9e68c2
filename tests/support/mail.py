"""A real SMTP server on loopback."""

import email
import email.policy
from contextlib import contextmanager
from types import SimpleNamespace

from aiosmtpd.controller import Controller

from sparqlwatch.jobs.processes import free_port


@contextmanager
def mail_server():
    """It has the `messages`, an Apprise `url`, and refuses all while it `is_down`."""
    server = SimpleNamespace(messages=[], is_down=False, port=free_port())

    async def take(_server, _session, envelope):
        if server.is_down:
            return "451 not now"
        server.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    server.url = f"mailto://127.0.0.1:{server.port}?from=watch@example.org&to=you@example.org&mode=insecure"
    controller = Controller(SimpleNamespace(handle_DATA=take), hostname="127.0.0.1", port=server.port)
    controller.start()
    try:
        yield server
    finally:
        controller.stop()


def text_of(message):
    return message.get_body(("plain",)).get_content().replace("\r\n", "\n")
