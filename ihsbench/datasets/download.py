"""Get a file from the data folder, a mirror or its origin.

Only a file that has been read and checked is kept.
"""

import os
import shutil
import ssl
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import quote

from rich.progress import DownloadColumn

from ihsbench import terminal
from ihsbench.datasets.cache import data_dir
from ihsbench.errors import DatasetUnavailable, InputError
from ihsbench.files import replacing

if TYPE_CHECKING:
    import requests

TIMEOUT = 30.0  # seconds of silence from a server
ATTEMPTS = 3
PAUSE = 0.5  # seconds before the second attempt; it doubles after that
WEB_PAGE_STARTS = (b"<!doctype", b"<html", b"<?xml", b"<head")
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

    `name` is for messages. `checksum` is like "sha256:…". `read` rejects a file by raising
    InputError, and the next source is then tried. A file `is_known` if it is checked against facts
    that the catalogue holds, and not only against what its server says.
    """
    import requests

    home = data_dir() / file
    read_checked = partial(_read_checked, read=read, checksum=checksum)
    failures = []
    if home.is_file():
        try:
            return read_checked(home)
        except InputError as error:
            failures.append(f"{home}: {error}")
    for source in [*_mirrored(home.name), *urls]:
        try:
            return _with_retries(source, partial(_fetch, source, file, read_checked, is_known))
        except (requests.RequestException, InputError) as error:
            failures.append(f"{source}: {describe(error)}")
    tried = "\n  ".join(failures)
    origin = next(filter(_is_url, urls), urls[0])
    raise DatasetUnavailable(
        f"{name} cannot be had. Download {origin} and save it as {home}, "
        f"or set IHSBENCH_MIRROR to a folder or URL that holds {home.name}. Tried:\n  {tried}"
    )


def _read_checked(path: Path, read: Callable[[Path], T], checksum: str | None) -> T:
    """Read a file, unless it is a web page or has the wrong hash."""
    import pooch

    with path.open("rb") as file:
        start = file.read(256).lstrip().lower()
    if start.startswith(WEB_PAGE_STARTS):
        raise InputError("it is a web page, not the data")
    algorithm, _, digest = (checksum or "").partition(":")
    if digest and pooch.file_hash(str(path), algorithm) != digest:
        fault = f"its {algorithm} is not the published one"
        raise InputError(f"{fault}, so it is damaged or incomplete")
    return read(path)


def _with_retries(source: str, fetch: Callable[[], T]) -> T:
    """Try one source again while its failure may be a passing one. Raises the last failure."""
    import requests

    for attempt in range(ATTEMPTS - 1):
        try:
            return fetch()
        except (requests.RequestException, InputError) as error:
            if not (_is_url(source) and _worth_retrying(error)):
                raise
        time.sleep(PAUSE * 2**attempt)
    return fetch()


def _fetch(source: str, file: str, read: Callable[[Path], T], is_known: bool) -> T:
    """Transfer and read a file. It takes its place in the data folder only if both succeed."""
    with replacing(data_dir() / file) as temporary:
        _transfer(source, temporary, file, is_known)
        return read(temporary)


def _mirrored(file: str) -> list[str]:
    """The file's place in IHSBENCH_MIRROR, or nothing if there is no mirror."""
    mirror = os.environ.get("IHSBENCH_MIRROR", "").removeprefix("file://")
    if not mirror:
        return []
    if _is_url(mirror):
        return [f"{mirror.rstrip('/')}/{quote(file)}"]
    return [str(Path(mirror).expanduser() / file)]


def _is_url(source: str) -> bool:
    return source.lower().startswith(("http://", "https://"))


def _transfer(source: str, to: Path, file: str, is_known: bool) -> None:
    """Copy from a path, or download from a URL under a progress bar that names `file`."""
    if not _is_url(source):
        if not Path(source).is_file():
            raise InputError("no such file")
        shutil.copyfile(source, to)
        return
    with (
        _session(is_known) as session,
        session.get(source, stream=True, timeout=TIMEOUT) as reply,
        terminal.progress(DownloadColumn()) as bar,
        to.open("wb") as out,
    ):
        reply.raise_for_status()
        size = reply.headers.get("Content-Length", "")
        task = bar.add_task(f"Downloading {file}", total=int(size) if size.isdecimal() else None)
        for chunk in reply.iter_content(2**18):
            bar.update(task, advance=out.write(chunk), refresh=True)


def _session(is_known: bool) -> "requests.Session":
    """For a known file, certificates need not follow RFC 5280 to the letter.

    From Python 3.13 that rule rejects a root with no Subject Key Identifier, which LIBSVM's site is
    reported to have. The chain and the host's name are checked in any case.
    """
    import requests
    from urllib3.util import create_urllib3_context

    class Lenient(requests.adapters.HTTPAdapter):
        def build_connection_pool_key_attributes(self, *args: Any, **kwargs: Any) -> Any:
            host, pool = super().build_connection_pool_key_attributes(*args, **kwargs)
            context = create_urllib3_context()
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
            return host, pool | {"ssl_context": context}

    session = requests.Session()
    if is_known:
        session.mount("https://", Lenient())
    return session


def _worth_retrying(error: Exception) -> bool:
    """A busy server or a broken transfer may do better next time. A wrong address will not."""
    import requests
    from requests.exceptions import SSLError

    if isinstance(error, requests.HTTPError) and error.response is not None:
        status = error.response.status_code
        return status >= 500 or status in (408, 429)
    unknown_host = "NameResolutionError" in str(error)
    return not (unknown_host or isinstance(error, requests.TooManyRedirects | SSLError))


def describe(error: Exception) -> str:
    """Why a request failed, in a few words."""
    import requests
    from requests.exceptions import InvalidProxyURL, ProxyError, SSLError

    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"HTTP {error.response.status_code}"
    if isinstance(error, ProxyError | InvalidProxyURL):
        return "the proxy failed; check HTTPS_PROXY, HTTP_PROXY and NO_PROXY"
    if isinstance(error, SSLError):
        return "the certificate or TLS failed; REQUESTS_CA_BUNDLE can name an authority of your own"
    if isinstance(error, requests.Timeout) or "timed out" in str(error):
        return f"no answer for {TIMEOUT:g} s"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the transfer was cut short"
    return "no connection" if isinstance(error, requests.ConnectionError) else str(error)
