"""Fetch the openly licensed corpora. Every file is checked against its publisher's checksum."""

import contextlib
import hashlib
import io
import json
import logging
import shutil
import tempfile
import urllib.parse
import urllib.request
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import urllib3
from tqdm import tqdm

from audio_frontend.errors import UserError, suggest
from audio_frontend.files import atomic, write_bytes
from audio_frontend.settings import Limits

log = logging.getLogger("respira")
ATTEMPTS, FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 5, 1.0, 900
USER_AGENT = "respira (a research tool for respiratory acoustics)"  # Zenodo refuses a library's own
MANY_FILES, SMALL_BYTES = 100, 2 << 20
OPEN = {
    "coswara": ("github", "iiscleap/Coswara-Data", "CC BY 4.0; credit Coswara, LEAP Lab, IISc Bangalore"),
    "coughvid": ("zenodo", "7024894", "CC BY 4.0; credit Orlandic, Teijeiro and Atienza, EPFL"),
    "covid19-cough": ("github", "covid19-cough/dataset", "CC0"),
    "sprsound": (
        "github",
        "SJTU-YONGFU-RESEARCH-GRP/SPRSound",
        "see its LICENSE; credit Q. Zhang et al., TBioCAS 2022",
    ),
}
WANTED_PARTS = {"sprsound": ("BioCAS2022/", "LICENSE")}
ON_REQUEST = {
    "dicova": "Ask the organisers for the Second DiCOVA releases, and sign their terms: https://dicovachallenge.github.io",
    "compare": "Ask the ComParE 2021 organisers for the CCS data, and sign their licence: http://www.compare.openaudio.eu",
    "icbhi": "Its makers hand it out for research at https://bhichallenge.med.auth.gr, with the split and diagnoses",
    "kauh": "Its makers publish it on Mendeley Data: https://data.mendeley.com/datasets/jwyy9np4gv",
    "virufy": "Its licence forbids redistribution. Read it and get the data at https://github.com/virufy/virufy-data",
}


class _Retry(urllib3.Retry):
    RETRY_AFTER_STATUS_CODES = frozenset({403, 429, 503})  # GitHub rations with 403

    def sleep_for_retry(self, response: urllib3.BaseHTTPResponse) -> bool:
        if (seconds := self.get_retry_after(response) or 0) > LONGEST_PAUSE_SECONDS:
            raise UserError(f"The server asks for a pause of {seconds / 60:.0f} minutes. Run the command again then.")
        if seconds:
            log.info(f"The server asks for a pause of {seconds:.0f} s.")
        return super().sleep_for_retry(response)


@contextlib.contextmanager
def _get(url: str, start: int = 0) -> Iterator[urllib3.BaseHTTPResponse]:
    """The response, to be streamed, by the proxy that the environment names. A transfer that is cut just ends."""
    target = urllib.parse.urlsplit(url)
    proxy = "" if urllib.request.proxy_bypass(target.netloc) else urllib.request.getproxies().get(target.scheme, "")
    via = urllib3.util.parse_url(proxy if not proxy or "://" in proxy else f"http://{proxy}")
    login = urllib3.make_headers(proxy_basic_auth=via.auth and urllib.parse.unquote(via.auth))
    retry = _Retry(ATTEMPTS, status_forcelist=(408, 429, 500, 502, 503, 504), backoff_factor=FIRST_PAUSE_SECONDS)
    headers = {"User-Agent": USER_AGENT} | ({"Range": f"bytes={start}-"} if start else {})
    with urllib3.ProxyManager(via.url, proxy_headers=login) if proxy else urllib3.PoolManager() as pool:
        try:
            response = pool.request("GET", url, headers=headers, retries=retry, timeout=60, preload_content=False)
        except urllib3.exceptions.HTTPError as error:
            raise _failure(url, getattr(error, "reason", error)) from None
        if response.status >= 400:
            raise _failure(url, f"{response.status} {response.reason}")
        with response, contextlib.suppress(urllib3.exceptions.HTTPError):
            yield response


def _failure(url: str, reason: object) -> UserError:
    return UserError(f"Could not download {url} ({reason}). Run the same command again; it resumes.")


def _copy(response: urllib3.BaseHTTPResponse, file: BinaryIO, limit: int, bar: tqdm | None = None) -> None:
    while file.tell() <= limit and (block := response.read1(1 << 20)):
        file.write(block)
        if bar is not None:
            bar.update(len(block))


def _read_json(url: str) -> Any:
    with _get(url) as response:
        return json.loads(response.read(1 << 26))
    raise _failure(url, "the connection ended early")


@dataclass(frozen=True)
class Remote:
    """A published file. `checksum` is its MD5 or, with `is_blob`, Git's SHA-1."""

    name: str
    url: str
    size: int
    checksum: str
    is_blob: bool = False

    def matches(self, path: Path) -> bool:
        if not path.is_file() or path.stat().st_size != self.size:
            return False
        with path.open("rb") as file:
            return self.is_in(file)

    def is_in(self, file: Any) -> bool:
        start = hashlib.sha1(b"blob %d\0" % self.size) if self.is_blob else hashlib.md5()
        return hashlib.file_digest(file, lambda: start).hexdigest() == self.checksum


def list_files(corpus: str, mirror: str | None) -> list[Remote]:
    """A `mirror` serves the same paths as the public hosts."""
    site, name, _ = OPEN[corpus]
    quote = urllib.parse.quote
    try:
        if site == "zenodo":
            record = f"{mirror or 'https://zenodo.org'}/api/records/{name}"
            files = ((f["key"], int(f["size"]), f["checksum"].split(":")[-1]) for f in _read_json(record)["files"])
            return [Remote(key, f"{record}/files/{quote(key)}/content", size, md5) for key, size, md5 in files]
        tree = _read_json(f"{mirror or 'https://api.github.com'}/repos/{name}/git/trees/HEAD?recursive=1")
        raw = f"{mirror or 'https://raw.githubusercontent.com'}/{name}/HEAD"
        if tree.get("truncated"):
            raise UserError(f"GitHub lists only part of {name}. Clone it with git.")
        blobs = [f for f in tree["tree"] if f["type"] == "blob"]
        if (parts := WANTED_PARTS.get(corpus)) and any(f["path"].startswith(parts[0]) for f in blobs):
            blobs = [f for f in blobs if f["path"].startswith(parts)]
        return [Remote(f["path"], f"{raw}/{quote(f['path'])}", int(f["size"]), f["sha"], is_blob=True) for f in blobs]
    except (KeyError, TypeError, AttributeError, ValueError):
        raise UserError(f"The file list of {corpus} has an unknown form. Download it by hand from {site}.") from None


def _inside(folder: Path, name: str) -> Path:
    if not (path := (folder / name).resolve()).is_relative_to(folder.resolve()):
        raise UserError(
            f"'{name}' would be written outside {folder}, so the download stops. Report it to the publisher."
        )
    return path


def _fetch(remote: Remote, path: Path, bar: tqdm) -> None:
    """A transfer that is cut goes on where it stopped. It fails only after some attempts that bring it no further."""
    part, before, failures = path.with_name(f".{path.name}.download"), bar.n, 0
    part.parent.mkdir(parents=True, exist_ok=True)
    while not remote.matches(part):
        if (have := part.stat().st_size if part.exists() else 0) >= remote.size and part.exists():
            part.unlink()
            failures, reason = failures + 1, "its checksum is wrong"
        else:
            with _get(remote.url, have) as response, part.open("ab" if response.status == 206 else "wb") as file:
                bar.n = before + file.tell()
                _copy(response, file, remote.size, bar)
            failures, reason = failures + (part.stat().st_size <= have), "the connection ended early"
        if failures == ATTEMPTS:
            raise _failure(remote.url, reason)
    part.replace(path)


def _take_from_archive(url: str, needed: dict[Path, Remote], folder: Path, limits: Limits) -> None:
    """One request in place of thousands, which GitHub would ration. A file that it lacks or has wrong is left out."""
    folder.mkdir(parents=True, exist_ok=True)
    by_name = {remote.name: path for path, remote in needed.items()}
    try:
        with tempfile.TemporaryFile(dir=folder) as file, tqdm(unit="B", unit_scale=True, mininterval=1) as bar:
            with _get(url) as response:
                _copy(response, file, limits.archive_bytes, bar)
            for member in (packed := zipfile.ZipFile(file)).infolist():
                path = by_name.get(member.filename.partition("/")[2])
                is_wanted = path and member.file_size == needed[path].size
                if path and is_wanted and needed[path].is_in(io.BytesIO(content := packed.read(member))):
                    write_bytes(path, content)
    except (UserError, zipfile.BadZipFile, zlib.error) as error:
        log.warning(f"The archive is of no use, so the files come one by one. {error}")


def _unpack(archive: Path, folder: Path, limits: Limits) -> None:
    with zipfile.ZipFile(archive) as packed:
        members = [(member, _inside(folder, member.filename)) for member in packed.infolist() if not member.is_dir()]
        if sum(member.file_size for member, _ in members) > limits.archive_bytes:
            raise UserError(
                f"{archive} unpacks to over {limits.archive_bytes} bytes. If so, raise limits.archive_bytes."
            )
        for member, path in members:
            if not path.exists():
                with atomic(path) as temporary, packed.open(member) as source, temporary.open("wb") as file:
                    shutil.copyfileobj(source, file)


def download(corpus: str, folder: Path, limits: Limits, *, mirror: str | None = None, list_only: bool = False) -> None:
    if corpus in ON_REQUEST:
        raise UserError(f"respira does not download {corpus}. {ON_REQUEST[corpus]}")
    if corpus not in OPEN:
        raise UserError(f"There is no corpus '{corpus}'. {suggest(corpus, [*OPEN, *ON_REQUEST])}")
    if mirror and not mirror.startswith(("http://", "https://")):
        raise UserError(f"The mirror '{mirror}' is no web address. Begin it with https://.")
    mirror = mirror and mirror.rstrip("/")
    log.info(f"{corpus}: licence {OPEN[corpus][2]}")
    files = {_inside(folder, remote.name): remote for remote in list_files(corpus, mirror)}
    log.info(f"{len(files)} files, {tqdm.format_sizeof(sum(remote.size for remote in files.values()), 'B')}")
    if list_only:
        return
    needed = {path: remote for path, remote in files.items() if not remote.matches(path)}
    for path in (path for path in needed if path.exists()):
        raise UserError(f"{path} differs from the published file, and respira does not overwrite it. Move it away.")
    site, name, _ = OPEN[corpus]
    are_small = sum(remote.size for remote in needed.values()) < SMALL_BYTES * len(needed)
    if site == "github" and len(needed) > MANY_FILES and are_small:
        _take_from_archive(f"{mirror or 'https://github.com'}/{name}/archive/HEAD.zip", needed, folder, limits)
        needed = {path: remote for path, remote in needed.items() if not path.exists()}
    with tqdm(total=sum(remote.size for remote in needed.values()), unit="B", unit_scale=True, mininterval=1) as bar:
        for path, remote in needed.items():
            _fetch(remote, path, bar)
    for path in (path for path in files if path.suffix == ".zip" and site == "zenodo"):
        _unpack(path, folder, limits)
    log.info(f"Verified. Next: respira inspect {folder}")
