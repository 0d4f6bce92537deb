"""Which shard cleans each recording, and under which number. The two name its clips.

A first run goes by the order of the table. A later run gives each recording the place that it had, so that sorting
the table, or adding a row, renames no clip.
"""

import json
import os
import re
from collections import defaultdict, deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import NamedTuple

from audio_frontend.files import write_text
from audio_frontend.spans import Span
from manifests.clip import Clip
from manifests.recording import Recording

FORMAT_VERSION = 1
SHARD_SIZE = 64
SHARD_SPANS = 512


class Place(NamedTuple):
    shard: str
    number: int

    @classmethod
    def of_clip(cls, clip_id: str) -> "Place":
        shard, _, rest = clip_id.partition("/")
        return cls(shard, int(rest.partition("-")[0]))


class Entry(NamedTuple):
    """What is remembered of a listed recording. One that the corpus itself refuses has no `place`."""

    path: str
    member: str | None
    span: Span
    sound: str
    subject: str
    place: Place | None = None

    @classmethod
    def of(cls, recording: Recording, place: Place | None = None) -> "Entry":
        return cls(recording.path, recording.member, recording.span, recording.sound, recording.subject, place)


@dataclass(frozen=True)
class Layout:
    """The listed `recordings` in the order that they are remembered in, and the place of each."""

    recordings: list[Recording]
    places: list[Place | None]

    @property
    def entries(self) -> list[Entry]:
        return [Entry.of(*pair) for pair in zip(self.recordings, self.places, strict=True)]

    @property
    def numbered_shards(self) -> dict[str, dict[int, Recording]]:
        """For each shard, its recordings by their numbers."""
        placed = {place: recording for recording, place in zip(self.recordings, self.places, strict=True) if place}
        shards: dict[str, dict[int, Recording]] = defaultdict(dict)
        for place in sorted(placed):
            shards[place.shard][place.number] = placed[place]
        return dict(shards)

    @property
    def shards(self) -> dict[str, list[Recording]]:
        return {name: list(members.values()) for name, members in self.numbered_shards.items()}

    def in_order(self, clips: Sequence[Clip]) -> list[Clip]:
        """The clips as a first run on `recordings` would list them."""
        rows = [row for row, place in enumerate(self.places) if place]
        in_turn = [row for shard in _into_shards(self.recordings, rows) for row in shard]
        rank = {self.places[row]: turn for turn, row in enumerate(in_turn)}
        return sorted(clips, key=lambda clip: rank[Place.of_clip(clip.id)])


def lay_out(listed: Sequence[Recording], earlier: Sequence[Entry] = (), *, prefix: str = "") -> Layout:
    """Recordings that `earlier` knows keep their places and their order. The names of shards begin with `prefix`."""
    known = _match(listed, _follow_moves(earlier, listed))
    in_earlier_order = iter(sorted(known, key=known.__getitem__))
    rows = [next(in_earlier_order) if row in known else row for row in range(len(listed))]
    recordings = [listed[row] for row in rows]
    places = [earlier[known[row]].place if row in known and not listed[row].refused else None for row in rows]
    _join_their_files(recordings, places)

    used = {place.shard for place in places if place}
    free_names = (name for number in count() if (name := f"{prefix}{number:05}") not in used)
    for members, name in zip(_into_shards(recordings, _unplaced(recordings, places)), free_names, strict=False):
        for number, row in enumerate(members):
            places[row] = Place(name, number)
    return Layout(recordings, places)


def _unplaced(recordings: Sequence[Recording], places: Sequence[Place | None]) -> list[int]:
    return [row for row, recording in enumerate(recordings) if not places[row] and not recording.refused]


def _follow_moves(earlier: Sequence[Entry], listed: Sequence[Recording]) -> list[Entry]:
    """`earlier` with the paths that its files seem to have now.

    A wrong guess costs work and never a result, since keys hold the checksums of the clips.
    """
    before = _by_relative_path([entry.path for entry in earlier])
    now = _by_relative_path([recording.path for recording in listed])
    stayed = set(before.values()) & set(now.values())
    gone = {name: path for name, path in before.items() if path not in stayed}
    come = {name: path for name, path in now.items() if path not in stayed}
    moved = {gone.pop(name): come.pop(name) for name in gone.keys() & come.keys()}
    if len(gone) == len(come):  # they may have been renamed
        moved |= dict(zip(gone.values(), come.values(), strict=True))
    return [entry._replace(path=moved.get(entry.path, entry.path)) for entry in earlier]


def _by_relative_path(paths: Sequence[str]) -> dict[str, str]:
    root = os.path.commonpath({os.path.dirname(path) for path in paths}) if paths else ""
    return {path.removeprefix(root): path for path in paths}


def _match(listed: Sequence[Recording], earlier: Sequence[Entry]) -> dict[int, int]:
    """From the row of a listed recording to that of its entry. A file that is listed twice goes by its subject."""
    known: dict[int, int] = {}
    for identity in (slice(5), slice(4)):  # the fields of an entry up to its subject, and then those of its audio
        waiting: dict[Hashable, deque[int]] = defaultdict(deque)
        for row in sorted(set(range(len(earlier))) - set(known.values())):
            waiting[earlier[row][identity]].append(row)
        for row, recording in enumerate(listed):
            if row not in known and (rows := waiting.get(Entry.of(recording)[identity])):
                known[row] = rows.popleft()
    return known


def _join_their_files(recordings: Sequence[Recording], places: list[Place | None]) -> None:
    """Place each new span or archive member in the shard that already reads its file."""
    shard_of = {recording.path: place.shard for recording, place in zip(recordings, places, strict=True) if place}
    taken = set(places)
    lowest: dict[str, int] = defaultdict(int)
    for row in _unplaced(recordings, places):
        if shard := shard_of.get(recordings[row].path):
            while Place(shard, lowest[shard]) in taken:
                lowest[shard] += 1
            places[row] = Place(shard, lowest[shard])
            taken.add(places[row])


def _into_shards(recordings: Sequence[Recording], rows: Sequence[int]) -> Iterator[list[int]]:
    """An archive can only be read from its start, so it is one shard. The spans of a file stay together."""
    by_archive: dict[str, list[int]] = defaultdict(list)
    for row in rows:
        by_archive[recordings[row].path if recordings[row].member else ""].append(row)
    loose, by_file = by_archive.pop("", []), defaultdict(list)
    has_spans = any(recordings[row].is_span for row in loose)
    for row in loose:
        by_file[recordings[row].path if has_spans else row].append(row)
    shard: list[list[int]] = []
    for number, spans in enumerate(by_file.values(), 1):
        shard.append(spans)
        if len(shard) == SHARD_SIZE or sum(map(len, shard)) >= SHARD_SPANS or number == len(by_file):
            yield [row for each in shard for row in each]
            shard = []
    yield from (by_archive[archive] for archive in sorted(by_archive))


def write_entries(path: Path, entries: Sequence[Entry]) -> Path:
    return write_text(path, json.dumps({"format_version": FORMAT_VERSION, "entries": entries}))


def read_entries(path: Path) -> list[Entry] | None:
    """None if the file is missing, damaged or of a later version."""
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] > FORMAT_VERSION:
            return None
        return [_entry(*fields) for fields in stored["entries"]]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _entry(path: str, member: str | None, span: Span, sound: str, subject: str, place: Place | None) -> Entry:
    start, end = span
    if place and not (re.fullmatch(r"[\w-]+", place[0]) and isinstance(place[1], int)):
        raise ValueError("a place names a folder, which must lie inside data/audio")
    return Entry(path, member, (start, end), sound, subject, Place(*place) if place else None)
