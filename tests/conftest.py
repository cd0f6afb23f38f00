import os
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import settings

from ihsbench.cli import main
from ihsbench.kernels import levels

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

os.environ["NUMBA_DISABLE_JIT"] = (
    "1"  # On our small tables, skglm compiles for longer than it runs.
)
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Or each child process compiles the package anew.

ROOT = Path(__file__).parents[1]
REAL = Path(os.environ.get("IHSBENCH_TEST_DATA", ROOT.parent / "shared" / "data")).resolve()


def need(condition, reason):
    """Skip, except in CI, where everything must run."""
    if condition:
        return
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def shared_folder(name, what):
    """A folder of the test data that is kept outside the repository."""
    folder = REAL / name
    need(folder.is_dir(), f"needs {what}: set IHSBENCH_TEST_DATA to a folder with {name}/")
    return folder


@pytest.fixture(scope="session")
def require():
    """`need`, for the tests."""
    return need


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """Every test has its own folder and cache, and may fetch from loopback only."""
    from ihsbench.datasets import download

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IHSBENCH_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.delenv("IHSBENCH_MIRROR", raising=False)
    transfer = download._transfer

    def loopback_only(source, *rest, **options):
        if "://" in source and not source.partition("://")[2].startswith("127.0.0.1:"):
            raise download.InputError("tests do not use the network")
        transfer(source, *rest, **options)

    monkeypatch.setattr(download, "_transfer", loopback_only)


@pytest.fixture(params=levels.USABLE)
def native(request):
    """Each build of the kernels that this machine can run. The whole package then uses it."""

    def use(build):
        for name, module in list(sys.modules.items()):
            if name.startswith("ihsbench.") and "native" in vars(module):
                module.native = build

    usual = levels.native
    use(import_module(f"ihsbench.kernels._{request.param}"))
    yield levels.native
    use(usual)


@pytest.fixture(autouse=True)
def seeded():
    """Other people's solvers shuffle with NumPy's global generator."""
    np.random.seed(0)


@pytest.fixture(scope="session")
def real_cache(tmp_path_factory):
    """One cache for all tests of the real datasets, so that each is parsed once."""
    return tmp_path_factory.mktemp("real")


@pytest.fixture
def real(isolated, real_cache, monkeypatch):
    """Makes w4a, w6a, w8a and abtaha loadable."""
    monkeypatch.setenv("IHSBENCH_MIRROR", str(shared_folder("mirror", "the real datasets")))
    monkeypatch.setenv("IHSBENCH_DATA", str(real_cache))


@pytest.fixture
def samples():
    """The folder of files that other people and programs wrote."""
    return shared_folder("samples", "other people's files")


@pytest.fixture
def hurried(monkeypatch):
    """A run neither repeats a brief trial, nor waits for idle threads or for the disk."""
    monkeypatch.setattr("ihsbench.bench.experiments.clock.BRIEF", 0.0)
    monkeypatch.setattr(os, "fsync", lambda _: None)


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are made, but neither laid out nor rendered, which is most of their cost."""
    monkeypatch.setattr(
        "ihsbench.bench.studies.style.finish", lambda figure, text: figure.set_label(text) or figure
    )
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda _, to, **__: isinstance(to, Path) and to.touch()
    )


@pytest.fixture
def cli():
    """Runs a command in this process, checks its exit code, and returns click's result."""

    def run(*words, code=0):
        result = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


class _Handler(BaseHTTPRequestHandler):
    """Answers from the routes of the `server` fixture."""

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
    """A web server on loopback, which lists the paths that it was `asked` for.

    `routes` maps a path to bytes, a status, a function, or a list of those to be used in turn.
    """
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as httpd:
        httpd.routes = {}
        httpd.asked = []
        httpd.url = f"http://127.0.0.1:{httpd.server_port}"
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield httpd
        httpd.shutdown()
