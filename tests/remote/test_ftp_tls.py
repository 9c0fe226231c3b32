"""FTP with TLS, from a server that, like vsftpd, refuses a transfer that does not resume the TLS session."""

import datetime
import ipaddress
import socket
import socketserver
import ssl
import threading
from contextlib import suppress

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from obikmer.errors import InputError, StoreError
from obikmer.remote import retries
from obikmer.seqio.streams import read
from obikmer.store.store import open_store
from tests.seqio.reading import source_of

TEXT = b">a\nACGT\n"
ANSWERS = {
    "USER": "331 Go on",
    "PASS": "230 In",
    "CWD": "550 No",
    "SIZE": f"213 {len(TEXT)}",
    "MDTM": "213 2024",
}


def write_certificate(file, address):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=made-up"), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    addresses = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(address))])
    certificate = builder.add_extension(addresses, critical=False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    file.write_bytes(certificate.public_bytes(pem) + secret)


class Session(socketserver.BaseRequestHandler):
    def handle(self):
        with suppress(OSError), socket.create_server(("127.0.0.1", 0)) as self.data_port:
            self.say("220 Ready")
            while command := self.request.recv(1000)[:4].decode().strip():
                self.server.commands.append(command)
                self.obey(command)

    def say(self, line):
        self.request.sendall(f"{line}\r\n".encode())

    def obey(self, command):
        if command == "AUTH":
            self.say("234 Go on")
            self.request = self.server.context.wrap_socket(self.request, server_side=True)
        elif command == "PASV":
            self.say("227 (127,0,0,1,{},{})".format(*divmod(self.data_port.getsockname()[1], 256)))
        elif command == "RETR":
            self.say("150 Here it comes")
            with self.server.context.wrap_socket(self.data_port.accept()[0], server_side=True) as channel:
                if is_resumed := channel.session_reused:
                    channel.sendall(TEXT)
            self.say("226 Sent" if is_resumed else "522 SSL connection failed: session reuse required")
        else:
            self.say(ANSWERS.get(command, "200 Fine"))


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts a server whose certificate is for an address, and is trusted or not."""
    monkeypatch.setattr(retries, "PAUSES", (0,))
    server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Session)
    server.daemon_threads, server.commands = True, []
    server.url = f"ftp://me:hunter2@127.0.0.1:{server.server_address[1]}"
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()

    def start(address="127.0.0.1", trusted=True, version=ssl.TLSVersion.TLSv1_3):
        write_certificate(file := tmp_path / "server.pem", address)
        server.context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        server.context.maximum_version = version
        server.context.load_cert_chain(file)
        if trusted:
            monkeypatch.setenv("SSL_CERT_FILE", str(file))
        return server

    yield start
    server.shutdown()
    server.server_close()


def content_of(url, **options):
    with source_of(url, tls=True, **options).open() as stream:
        return read(stream, 100)


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_each_transfer_resumes_the_session(start, version):
    server = start(version=version)
    assert [content_of(f"{server.url}/a.fa") for _ in range(3)] == [TEXT] * 3


@pytest.mark.parametrize(("address", "trusted"), [("127.0.0.1", False), ("127.0.0.2", True)])
def test_no_password_goes_to_a_server_with_a_wrong_certificate(start, address, trusted):
    server = start(address, trusted)
    with pytest.raises(InputError, match="certificate is not trusted"):
        source_of(f"{server.url}/a.fa", tls=True)
    with pytest.raises(StoreError, match="certificate is not trusted"):
        open_store(server.url, {"tls": True}).write("scratch", b"")
    assert "PASS" not in server.commands
    assert content_of(f"{server.url}/a.fa", ssl=False) == TEXT
