"""A root with no Subject Key Identifier, under the strict rules that Python has from 3.13."""

import shutil
import ssl
import subprocess
import sys
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path
from types import SimpleNamespace

import pytest
from urllib3.util import ssl_

import ihsbench as ib
from ihsbench.datasets.download import obtain

NEW = "openssl req -x509 -config empty.cnf -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"


def make_root(name):
    identifiers = "-addext subjectKeyIdentifier=none -addext authorityKeyIdentifier=none"
    uses = "-addext basicConstraints=critical,CA:true -addext keyUsage=critical,keyCertSign"
    command = f"{NEW} {identifiers} {uses} -subj /CN={name} -keyout {name}.key -out {name}.pem"
    subprocess.run(command.split(), check=True, capture_output=True)


@pytest.fixture
def site(monkeypatch, require):
    """Starts a server on loopback whose certificate is for the given name, and returns a URL."""
    require(shutil.which("openssl"), "needs openssl on the PATH")
    monkeypatch.setattr(ssl_, "sys", SimpleNamespace(**vars(sys) | {"version_info": (3, 13)}))
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", "root.pem")
    Path("empty.cnf").touch()
    Path("file").write_text("content")
    make_root("root")
    server = HTTPServer(("127.0.0.1", 0), SimpleHTTPRequestHandler)

    def start(name):
        own = f"-addext subjectAltName={name} -addext authorityKeyIdentifier=DER:3003800101"
        command = f"{NEW} {own} -subj /CN=s -CA root.pem -CAkey root.key -keyout s.key -out s.pem"
        subprocess.run(command.split(), check=True, capture_output=True)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain("s.pem", "s.key")
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        return f"https://127.0.0.1:{server.server_port}/file"

    yield start
    server.shutdown()
    server.server_close()


def test_only_a_file_that_the_catalogue_knows_is_excused(site):
    url = site("IP:127.0.0.1")
    with pytest.raises(ib.DatasetUnavailable, match="certificate"):
        obtain("file", "file", [url], Path.read_text, is_known=False)
    assert obtain("file", "file", [url], Path.read_text) == "content"


def test_the_host_name_is_still_checked(site):
    with pytest.raises(ib.DatasetUnavailable, match="certificate"):
        obtain("file", "file", [site("DNS:example.invalid")], Path.read_text)


def test_the_chain_is_still_checked(site, monkeypatch):
    make_root("other")
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", "other.pem")
    with pytest.raises(ib.DatasetUnavailable, match="certificate"):
        obtain("file", "file", [site("IP:127.0.0.1")], Path.read_text)
