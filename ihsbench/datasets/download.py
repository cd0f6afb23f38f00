"""Get a file from the data folder, a mirror or its origin.

Only a file that has been read and checked is kept.
"""

import os
import shutil
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote

from rich.progress import DownloadColumn, Progress, TaskID

from ihsbench import terminal
from ihsbench.datasets.cache import data_dir
from ihsbench.errors import DatasetUnavailable, InputError
from ihsbench.files import replacing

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
) -> T:
    """Read `file` of the data folder, which is fetched first if it is absent or damaged.

    `name` is for messages. `checksum` is like "sha256:…". `read` rejects a file by raising
    InputError, and the next source is then tried.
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
            return _fetch_with_retries(source, file, read_checked)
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


def _fetch_with_retries(source: str, file: str, read: Callable[[Path], T]) -> T:
    """Try one source again while its failure may be a passing one. Raises the last failure."""
    import requests

    for attempt in range(ATTEMPTS - 1):
        try:
            return _fetch(source, file, read)
        except (requests.RequestException, InputError) as error:
            if not (_is_url(source) and _worth_retrying(error)):
                raise
        time.sleep(PAUSE * 2**attempt)
    return _fetch(source, file, read)


def _fetch(source: str, file: str, read: Callable[[Path], T]) -> T:
    """Transfer and read a file. It takes its place in the data folder only if both succeed."""
    with replacing(data_dir() / file) as temporary:
        _transfer(source, temporary, file)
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


def _transfer(source: str, to: Path, file: str) -> None:
    """Copy from a path, or download from a URL under a progress bar that names `file`."""
    import pooch

    if not _is_url(source):
        if not Path(source).is_file():
            raise InputError("no such file")
        shutil.copyfile(source, to)
        return
    with terminal.progress(DownloadColumn()) as progress:
        bar = _Bar(progress, progress.add_task(f"Downloading {file}"))
        download = pooch.HTTPDownloader(progressbar=bar, chunk_size=2**18, timeout=TIMEOUT)
        download(source, str(to), None)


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


class _Bar:
    """A rich progress bar with the face that pooch expects."""

    total = 0

    def __init__(self, progress: Progress, task: TaskID) -> None:
        self.progress, self.task = progress, task

    def update(self, count: int) -> None:
        self.progress.update(self.task, total=self.total or None, advance=count, refresh=True)

    def reset(self) -> None:
        self.progress.reset(self.task)

    def close(self) -> None:
        self.progress.stop_task(self.task)
