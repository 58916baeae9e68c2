"""A real broker with a second listener that demands SASL over TLS."""

import subprocess

import pytest

from sparqlwatch.jobs.processes import free_port
from sparqlwatch.model.settings import KafkaSettings
from sparqlwatch.service.kafka.broker import Broker

LOGIN = "org.apache.kafka.common.security.plain.PlainLoginModule required"

needs_openssl = pytest.mark.external("openssl")


def secure_broker(folder):
    """The broker, not yet started, and settings for its secure listener. The password in $SECRET must be `right`."""
    key, certificate = folder / "key.pem", folder / "certificate.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    (folder / "store.pem").write_text(key.read_text() + certificate.read_text())
    plain, secure, controller = free_port(), free_port(), free_port()
    listeners = f"PLAINTEXT://127.0.0.1:{plain},SASL_SSL://127.0.0.1:{secure}"
    configuration = {
        "listeners": f"{listeners},CONTROLLER://127.0.0.1:{controller}",
        "advertised.listeners": listeners,
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT",
        "controller.quorum.voters": f"1@127.0.0.1:{controller}",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": f'{LOGIN} user_me="right";',
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "store.pem",
    }
    properties = {
        "security.protocol": "SASL_SSL",
        "sasl.mechanism": "PLAIN",
        "sasl.jaas.config": LOGIN + ' username="me" password="${env:SECRET}";',
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": str(certificate),
    }
    broker = Broker(folder / "brökér folder", plain, properties=configuration)
    return broker, KafkaSettings(servers=f"127.0.0.1:{secure}", properties=properties)
