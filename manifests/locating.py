"""Match written file names to files that lie elsewhere, and never to a namesake from another visit or person."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import unquote

from audio_frontend.errors import UserError
from audio_frontend.files import is_audio_name

UPLOAD_PREFIX = re.compile(r"[0-9a-f]{8}-(?=.)")
"""Label Studio puts this before the name of each file that is uploaded to it."""
OCCASION = re.compile(
    r"visit|session|baseline|follow|first|second|third|before|after|admission|discharge|morning|evening|left|right"
    r"|(?<![a-z])(pre|post|day|week|month|pos|neg|positive|negative|train|test|dev|cough|breath|speech)(?![a-z])"
)
"""Words by which folders tell apart recordings of one name."""


class Ambiguous(UserError):
    """A name fits two files, or a file fits two names. The caller adds the remedy."""


@dataclass(frozen=True, slots=True)
class Name:
    """A path in lower case. `extension` is blank unless it is one of audio."""

    folders: tuple[str, ...]
    stem: str
    extension: str

    @classmethod
    def of(cls, path: str) -> "Name":
        plain = unicodedata.normalize("NFC", path).casefold().replace("\\", "/")
        *folders, name = plain.split("/")
        stem, _, extension = name.rpartition(".") if is_audio_name(name) else (name, "", "")
        return cls(tuple(folder for folder in folders if folder not in ("", ".")), stem, extension)

    def ending(self, depth: int) -> tuple[str, ...]:
        """The stem, and the last `depth` folders."""
        return (*self.folders[len(self.folders) - depth :], self.stem)


class Matches(NamedTuple):
    """From written names to files. A name in `namesakes` was not matched, though a file is called so."""

    found: dict[str, str]
    namesakes: dict[str, str]


class _Index:
    """Files by every ending of their path, so that a look-up costs the same however many share a name."""

    def __init__(self, files: Iterable[str], root: str) -> None:
        self.names = {file: Name.of(file) for file in files}
        self.root = Name.of(f"{root}/").folders
        self.folders = {folder for file in self.names for folder in self.below_root(file)}
        self.by_ending: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for file, name in self.names.items():
            for depth in range(len(name.folders) + 1):
                self.by_ending[(*name.ending(depth), "")].append(file)
                if name.extension:
                    self.by_ending[(*name.ending(depth), name.extension)].append(file)

    def below_root(self, file: str) -> tuple[str, ...]:
        return self.names[file].folders[len(self.root) :]

    def nearest(self, name: Name) -> tuple[int, list[str]]:
        """The files whose path ends most like `name`, and in how many folders it does."""
        for depth in range(len(name.folders), -1, -1):
            for extension in (name.extension, ""):
                if files := self.by_ending.get((*name.ending(depth), extension)):
                    return depth, files
        return 0, []


def match_names(
    written: Iterable[str], files: Iterable[str], root: str = "", exact: Mapping[str, str] | None = None
) -> Matches:
    """Match each written name by the end of its path, in any letter case and with any extension or none.

    `files` lie under the folder `root`, and `exact` holds the names that are matched already. A match is dropped where
    the folders speak against it, or where another name fits that file better. Raises `Ambiguous` for a tie.
    """
    exact = exact or {}
    index = _Index(files, root)
    names = {text: _name_in(index, text) for text in written}
    named_paths = {name.folders[:depth] for name in names.values() for depth in range(len(name.folders) + 1)}
    named_folders = {path[-1] for path in named_paths if path}
    claims: dict[str, list[tuple[tuple[bool, int, bool], str]]] = defaultdict(list)
    namesakes = {}
    for text, name in names.items():
        if text in exact:
            claims[exact[text]].append(((True, 0, True), text))
            continue
        depth, nearest = index.nearest(name)
        if len(nearest) > 1 and depth == len(name.folders):
            raise Ambiguous(f"'{text}' could be {nearest[0]} or {nearest[1]}.")
        if len(nearest) == 1 and not _is_elsewhere(name, nearest[0], depth, index, named_paths, named_folders):
            is_same_format = index.names[nearest[0]].extension == name.extension
            claims[nearest[0]].append(((False, depth, is_same_format), text))
        elif nearest:
            namesakes[text] = nearest[0]
    found = {}
    for file, claimants in claims.items():
        best_fit, best = max(claimants)
        for fit, text in claimants:
            if text in exact or _is_respelling(text, best):
                found[text] = file
            elif fit == best_fit:
                raise Ambiguous(f"'{text}' and '{best}' could both be {file}.")
            else:
                namesakes[text] = file
    return Matches(found, namesakes)


def _name_in(index: _Index, text: str) -> Name:
    """The name as written, or else without what a web tool added: escapes, a query, or Label Studio's prefix."""
    unquoted = Name.of(unquote(text).rpartition("?d=")[2])
    names = [Name.of(text), unquoted]
    if UPLOAD_PREFIX.match(unquoted.stem) and ("upload" in unquoted.folders or not unquoted.stem[:8].isdigit()):
        stem = unquoted.stem[9:]
        names += [Name((), stem, unquoted.extension), Name((), stem.replace("_", " "), unquoted.extension)]
    return next((name for name in names if index.nearest(name)[1]), names[0])


def _is_elsewhere(
    name: Name,
    file: str,
    depth: int,
    index: _Index,
    named_paths: Collection[tuple[str, ...]],
    named_folders: Collection[str],
) -> bool:
    """True if the folders show that `file` is another recording than `name`, and not the same one moved."""
    own_folders = index.names[file].folders
    only_written = set(name.folders) - set(own_folders)
    only_found = set(index.below_root(file)) - set(name.folders)
    if not only_written or depth == len(name.folders):
        return False
    if not only_written.isdisjoint(index.folders):  # its folder is there, without it
        return True
    if any(folder in named_folders for folder in only_found):  # other names tell that folder from its own
        return True
    if depth < len(own_folders) and (*name.folders[: -depth - 1], own_folders[-depth - 1]) in named_paths:
        return True
    return any(_are_counterparts(one, other) for one in only_written for other in only_found)


def _are_counterparts(one: str, other: str) -> bool:
    """As `visit1` and `visit2` are, or `pre` and `post`."""
    is_numbered_alike = re.sub(r"\d+", "0", one) == re.sub(r"\d+", "0", other)
    return is_numbered_alike or bool(OCCASION.search(one) and OCCASION.search(other))


def _is_respelling(text: str, other_text: str) -> bool:
    one, other = Name.of(text), Name.of(other_text)
    has_one_format = one.extension == other.extension or not (one.extension and other.extension)
    return (one.folders, one.stem) == (other.folders, other.stem) and has_one_format
