"""Get a file from the data folder, a mirror or its origin. Only a file that has been read and checked is kept."""

import os
import shutil
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

import pooch
import requests
from rich.progress import DownloadColumn

from ihsbench import terminal
from ihsbench.datasets.cache import data_dir
from ihsbench.errors import DatasetUnavailable, InputError
from ihsbench.files import replacing

TIMEOUT = 30.0  # seconds of silence from a server
ATTEMPTS = 3
PAUSE = 0.5  # seconds before the second attempt; it doubles after that
T = TypeVar("T")


def obtain(name: str, file: str, urls: Sequence[str], read: Callable[[Path], T], checksum: str | None = None) -> T:
    """Read `file`, fetching it if need be. `checksum` is like "sha256:…", and `read` raises InputError if unhappy."""
    home, troubles = data_dir() / file, []

    def checked(path: Path) -> T:
        with path.open("rb") as opened:
            if opened.read(256).lstrip().lower().startswith((b"<!doctype", b"<html", b"<?xml", b"<head")):
                raise InputError("it is a web page, not the data")
        algorithm, _, digest = (checksum or "").partition(":")
        if digest and pooch.file_hash(str(path), algorithm) != digest:
            raise InputError(f"its {algorithm} is not the published one, so it is damaged or incomplete")
        return read(path)

    if home.is_file():
        try:
            return checked(home)
        except InputError as error:
            troubles.append(f"{home}: {error}")
    for source in [*_mirrored(home.name), *urls]:
        for attempt in range(ATTEMPTS):
            try:
                with replacing(home) as temporary:
                    _transfer(source, temporary, file)
                    return checked(temporary)
            except (requests.RequestException, InputError) as error:
                if attempt + 1 == ATTEMPTS or not (_is_url(source) and _worth_retrying(error)):
                    troubles.append(f"{source}: {describe(error)}")
                    break
                time.sleep(PAUSE * 2**attempt)
    raise DatasetUnavailable(
        f"{name} cannot be had. Download {urls[0]} and save it as {home}, or set IHSBENCH_MIRROR to a folder or URL "
        f"that holds {home.name}. Tried:\n  " + "\n  ".join(troubles)
    )


def _mirrored(file: str) -> list[str]:
    mirror = os.environ.get("IHSBENCH_MIRROR", "").removeprefix("file://")
    if not mirror:
        return []
    return [f"{mirror.rstrip('/')}/{quote(file)}" if _is_url(mirror) else str(Path(mirror).expanduser() / file)]


def _is_url(source: str) -> bool:
    return source.lower().startswith(("http://", "https://"))


def _transfer(source: str, to: Path, file: str) -> None:
    if not _is_url(source):
        if not Path(source).is_file():
            raise InputError("no such file")
        shutil.copyfile(source, to)
        return
    with terminal.progress(DownloadColumn()) as progress:
        bar = _Bar(progress, progress.add_task(f"Downloading {file}"))
        pooch.HTTPDownloader(progressbar=bar, chunk_size=2**18, timeout=TIMEOUT)(source, str(to), None)


def _worth_retrying(error: Exception) -> bool:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return error.response.status_code >= 500 or error.response.status_code in (408, 429)
    return not isinstance(error, requests.TooManyRedirects) and "NameResolutionError" not in str(error)


def describe(error: Exception) -> str:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"HTTP {error.response.status_code}"
    if isinstance(error, requests.Timeout) or "timed out" in str(error):
        return f"no answer for {TIMEOUT:g} s"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the transfer was cut short"
    return "no connection" if isinstance(error, requests.ConnectionError) else str(error)


class _Bar:
    """A rich progress bar with the face that pooch expects."""

    total = 0

    def __init__(self, progress: Any, task: int) -> None:
        self.progress, self.task = progress, task

    def update(self, count: int) -> None:
        self.progress.update(self.task, total=self.total or None, advance=count, refresh=True)

    def reset(self) -> None:
        self.progress.reset(self.task)

    def close(self) -> None:
        self.progress.stop_task(self.task)
