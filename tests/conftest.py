import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from ihsbench.cli import main

if worker := os.environ.get("PYTEST_XDIST_WORKER"):  # Two processes that fill one Numba cache at once can mix it up.
    os.environ["NUMBA_CACHE_DIR"] = str(Path(__file__).parents[1] / ".pytest_cache" / worker)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
REAL = Path(os.environ.get("IHSBENCH_TEST_DATA", ROOT.parent / "shared" / "data")).resolve()


def need(condition, reason):
    """Skip, except in CI, where everything must run."""
    if not condition:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def require():
    return need


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """Every test has its own folder and cache, and may fetch from loopback only."""
    from ihsbench.datasets import download

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IHSBENCH_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.delenv("IHSBENCH_MIRROR", raising=False)
    monkeypatch.setattr(download, "PAUSE", 0.0)
    transfer = download._transfer

    def loopback_only(source, *rest):
        if "://" in source and not source.startswith("http://127.0.0.1:"):
            raise download.InputError("tests do not use the network")
        transfer(source, *rest)

    monkeypatch.setattr(download, "_transfer", loopback_only)


@pytest.fixture(scope="session")
def real_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("real")


@pytest.fixture
def real(isolated, real_cache, monkeypatch):
    """Makes w4a, w6a, w8a and abtaha loadable."""
    need((REAL / "mirror").is_dir(), "needs the real datasets: set IHSBENCH_TEST_DATA to a folder with mirror/")
    monkeypatch.setenv("IHSBENCH_MIRROR", str(REAL / "mirror"))
    monkeypatch.setenv("IHSBENCH_DATA", str(real_cache))


@pytest.fixture
def samples():
    need((REAL / "samples").is_dir(), "needs other people's files: set IHSBENCH_TEST_DATA to a folder with samples/")
    return REAL / "samples"


@pytest.fixture
def cli():
    def run(*words, code=0):
        result = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        reply = self.server.routes.get(self.path, 404)
        if isinstance(reply, list):
            reply = reply.pop(0) if len(reply) > 1 else reply[0]
        if callable(reply):
            reply(self)
        elif isinstance(reply, int):
            self.send_error(reply)
        else:
            self.reply(reply)

    def reply(self, body, length=None, status=200, **headers):
        self.send_response(status)
        for name, value in {"Content-Length": length or len(body), **headers}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    """A web server on loopback. `routes` maps a path to bytes, a status, a function, or a list of those in turn."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as httpd:
        httpd.routes, httpd.asked, httpd.url = {}, [], f"http://127.0.0.1:{httpd.server_port}"
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield httpd
        httpd.shutdown()
