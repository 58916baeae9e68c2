"""The key that closes a local cluster's REST port to all but the process that started it.

Flink's REST API has no password, and whoever reaches it can run code. With mutual TLS, both sides show one
self-signed certificate, whose key only this user can read.
"""

import secrets
import ssl
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PrivateFormat, pkcs12

from sparqlwatch.jobs.files import write_private

_LIFETIME = timedelta(days=36_500)
"""The key is made anew at each start, and must outlast any run."""


class Certificate:
    def __init__(self, folder: Path) -> None:
        key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
        name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "sparqlwatch")])
        certificate = (
            x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
            .not_valid_before(datetime(2000, 1, 1, tzinfo=UTC))
            .not_valid_after(now + _LIFETIME)
            .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), critical=False)
            .sign(key, hashes.SHA256())
        )
        self._password = secrets.token_hex(16)
        locked = serialization.BestAvailableEncryption(self._password.encode())
        self._store, self._pem = folder / "rest.p12", folder / "rest.pem"
        write_private(self._store, pkcs12.serialize_key_and_certificates(b"rest", key, certificate, None, locked))
        private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, serialization.NoEncryption())
        write_private(self._pem, private + certificate.public_bytes(Encoding.PEM))

    def flink_options(self) -> dict[str, object]:
        options: dict[str, object] = {
            "security.ssl.rest.enabled": True,
            "security.ssl.rest.authentication-enabled": True,
            "security.ssl.rest.key-password": self._password,
            "security.ssl.protocol": "TLSv1.3",
            "security.ssl.algorithms": "TLS_AES_128_GCM_SHA256",
        }
        for store in ("security.ssl.rest.keystore", "security.ssl.rest.truststore"):
            options |= {store: self._store, f"{store}-password": self._password, f"{store}-type": "PKCS12"}
        return options

    def client_context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(self._pem)
        context.load_cert_chain(self._pem)
        return context
