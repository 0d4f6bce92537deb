"""Match written file names to files that lie elsewhere, and never to a namesake from another visit or person."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple
from urllib.parse import unquote

from audio_frontend.errors import UserError
from audio_frontend.files import is_audio_name

UPLOADED = re.compile(r".*upload/(\d+/)?[0-9a-f]{8}-|.*\?d=|^(?!\d{8})[0-9a-f]{8}-")
"""What Label Studio puts before the name of a file."""
OCCASION = re.compile(
    r"visit|session|baseline|follow|first|second|third|before|after|admission|discharge|morning|evening|left|right"
    r"|(?<![a-z])(pre|post|day|week|month|pos|neg|positive|negative|train|test|dev|cough|breath|speech)(?![a-z])"
)
"""Words by which folders tell apart recordings of one name."""


class Ambiguous(UserError):
    """A name fits two files, or a file fits two names. The caller adds the remedy."""


class Name(NamedTuple):
    """A path in lower case. `extension` is blank unless it is one of audio."""

    folders: tuple[str, ...]
    stem: str
    extension: str

    @classmethod
    def of(cls, path: str) -> "Name":
        *folders, name = unicodedata.normalize("NFC", path).casefold().replace("\\", "/").split("/")
        stem, _, extension = name.rpartition(".") if is_audio_name(name) else (name, "", "")
        return cls(tuple(folder for folder in folders if folder not in ("", ".")), stem, extension)

    def endings(self) -> list[tuple[str, ...]]:
        """The ends of its path, the longest first, each with its extension and then without."""
        extensions = dict.fromkeys([self.extension, ""])
        return [(*self.folders[skip:], self.stem, x) for skip in range(len(self.folders) + 1) for x in extensions]


class Matches(NamedTuple):
    """From written names to files. A name in `namesakes` was not matched, though a file is called so."""

    found: dict[str, str]
    namesakes: dict[str, str]


def match_names(
    written: Iterable[str], files: Iterable[str], root: str = "", exact: Mapping[str, str] | None = None
) -> Matches:
    """Match each written name by the end of its path, in any letter case and with any extension or none.

    `files` lie under the folder `root`, and `exact` holds the names that are matched already. A match is dropped where
    the folders speak against it, or where another name fits that file better. Raises `Ambiguous` for a tie.
    """
    matches, by_ending, below_root = Matches(dict(exact or {}), {}), defaultdict(list), {}
    for file in files:
        below_root[file] = set(Name.of(file).folders[len(Name.of(f"{root}/").folders) :])
        for ending in Name.of(file).endings():
            by_ending[ending].append(file)
    names = {}
    for text in written:
        bare = UPLOADED.sub("", unquote(text))
        spellings = [Name.of(each) for each in (text, bare, bare.replace("_", " ") if bare != text else bare)]
        names[text] = next((name for name in spellings if name.endings()[-1] in by_ending), spellings[0])
    folders = set().union(*below_root.values()), {folder for name in names.values() for folder in name.folders}
    claims = {}
    for text, name in names.items():
        if text not in matches.found and (ending := next((x for x in name.endings() if x in by_ending), ())):
            (file, *others), is_whole = by_ending[ending], len(ending) == len(name.folders) + 2
            if others and is_whole:
                raise Ambiguous(f"'{text}' could be {file} or {others[0]}.")
            matches.namesakes[text] = file
            if not others and not _is_elsewhere(name, Name.of(file), below_root[file], *folders):
                claims[text] = len(ending), bool(ending[-1])
    owners = {file: text for text, file in matches.found.items()}
    for text in sorted(claims, key=claims.__getitem__, reverse=True):
        owner = owners.setdefault(matches.namesakes[text], text)
        if names[owner].endings()[0] in names[text].endings()[:2] or names[text] == names[owner]._replace(extension=""):
            matches.found[text] = matches.namesakes.pop(text)
        elif claims.get(owner) == claims[text]:
            raise Ambiguous(f"'{text}' and '{owner}' could both be {matches.namesakes[text]}.")
    return matches


def _is_elsewhere(name: Name, file: Name, below_root: set[str], there: Collection[str], named: Collection[str]) -> bool:
    """True if the folders that are `there`, or are `named`, show that `file` is not the same recording moved."""
    only_written, only_found = set(name.folders) - set(file.folders), below_root - set(name.folders)
    return any(folder in there for folder in only_written) or any(
        other in named
        or re.sub(r"\d+", "0", one) == re.sub(r"\d+", "0", other)
        or all(map(OCCASION.search, (one, other)))
        for one in only_written
        for other in only_found
    )
