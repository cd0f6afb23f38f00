"""Get a file from the data folder, a mirror or its origin, through pooch."""

import os
import shutil
import ssl
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from rich.progress import DownloadColumn

from ihsbench import terminal
from ihsbench.datasets.cache import data_dir
from ihsbench.errors import DatasetUnavailable, InputError
from ihsbench.files import replacing

TIMEOUT = 30.0  # seconds of silence from a server
BUSY = (408, 429, 500, 502, 503, 504)  # the replies after which a server is asked again
T = TypeVar("T")


def obtain(
    name: str,
    file: str,
    urls: Sequence[str],
    read: Callable[[Path], T],
    checksum: str | None = None,
    *,
    is_known: bool = True,
) -> T:
    """Read `file` of the data folder, which is fetched first if it is absent or damaged.

    A download is kept only if it has the `checksum`, which is like "sha256:…", and `read` does not
    raise InputError. Otherwise the next source is tried. `name` is for messages. A file `is_known`
    if the catalogue says what it must hold, so that its server need not be trusted.
    """
    import pooch

    pooch.get_logger().setLevel("WARNING")
    home, mirror = data_dir() / file, os.environ.get("IHSBENCH_MIRROR", "").removeprefix("file://")
    sources = [str(home)] if home.is_file() else []
    sources += [f"{mirror.rstrip('/')}/{home.name}"] if mirror else []
    transfer, failures = partial(_transfer, file=file, is_known=is_known), []
    for source in (*sources, *urls):
        try:
            with nullcontext(home) if source == str(home) else replacing(home) as path:
                pooch.retrieve(source, checksum, path.name, path.parent, downloader=transfer)
                return read(path)
        except ValueError as error:  # pooch raises a plain one for a wrong hash.
            damaged = "its hash is not the published one, so it is damaged or incomplete"
            failures.append(f"{source}: {error if isinstance(error, InputError) else damaged}")
    origin = next(filter(_is_url, urls))
    raise DatasetUnavailable(
        f"{name} cannot be had. Download {origin} and save it as {home}, or set IHSBENCH_MIRROR "
        f"to a folder or URL that holds {home.name}. Tried:\n  " + "\n  ".join(failures)
    )


def _is_url(source: str) -> bool:
    return source.lower().startswith(("http://", "https://"))


def _transfer(source: str, to: str, _: object, file: str, is_known: bool) -> None:
    """A downloader for pooch, whose own can neither copy from a folder nor set up TLS.

    From Python 3.13, a root certificate with no Subject Key Identifier is refused, and LIBSVM's
    site is reported to have one. That rule is lifted for a known file. The chain and the host's
    name are always checked.
    """
    import requests
    from urllib3.util import Retry, create_urllib3_context

    if not _is_url(source):
        if not Path(source).expanduser().is_file():
            raise InputError("no such file")
        shutil.copyfile(Path(source).expanduser(), to)
        return

    class Adapter(requests.adapters.HTTPAdapter):
        def build_connection_pool_key_attributes(self, *args: Any, **kwargs: Any) -> Any:
            host, pool = super().build_connection_pool_key_attributes(*args, **kwargs)
            context = create_urllib3_context()
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            return host, pool | {"ssl_context": context} if is_known else pool

    retry = Retry(
        total=2,
        other=0,
        status_forcelist=BUSY,
        backoff_factor=0.25,
        raise_on_status=False,
        respect_retry_after_header=False,
    )
    with requests.Session() as session, terminal.progress(DownloadColumn()) as bar:
        session.adapters.update(dict.fromkeys(session.adapters, Adapter(max_retries=retry)))
        try:
            reply = session.get(source, stream=True, timeout=TIMEOUT)
            reply.raise_for_status()
            task = bar.add_task(f"Downloading {file}", total=reply.raw.length_remaining)
            with Path(to).open("wb") as out:
                for chunk in reply.iter_content(2**18):
                    bar.update(task, advance=out.write(chunk), refresh=True)
        except requests.RequestException as error:
            raise InputError(_cause(error)) from None


def _cause(error: Any) -> str:
    """Why a request failed, in a few words."""
    from requests import exceptions

    if isinstance(error, exceptions.HTTPError) and error.response is not None:
        return f"HTTP {error.response.status_code}"
    if "timed out" in str(error):
        return f"no answer for {TIMEOUT:g} s"
    causes = {
        exceptions.ProxyError: "the proxy failed; check HTTPS_PROXY, HTTP_PROXY and NO_PROXY",
        exceptions.SSLError: "the certificate or TLS failed; REQUESTS_CA_BUNDLE can name your own",
        exceptions.ChunkedEncodingError: "the transfer was cut short",
        exceptions.ConnectionError: "no connection",
    }
    return causes.get(type(error), str(error))
