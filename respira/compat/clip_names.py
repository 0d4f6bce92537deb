"""The places of the clips in a folder that a release made. It named them by position, and stored no layout."""

from collections.abc import Sequence
from pathlib import Path, PurePath

from manifests.manifest import read_manifest
from manifests.recording import Recording
from manifests.sharding import Entry, Place, lay_out


def entries_from_manifest(manifest: Path, listed: Sequence[Recording], prefix: str) -> list[Entry]:
    """What the manifest shows of the shards whose names begin with `prefix`.

    It lacks the rejected recordings. So if the table still has its order, there are no entries: going by position
    then gives every recording the place that it had.
    """
    try:
        clips = read_manifest(manifest)
    except (OSError, ValueError, KeyError, TypeError, StopIteration):
        return []
    places = {Place.of_clip(clip.id): clip for clip in clips if clip.id.startswith(prefix)}
    entries = [Entry.of(clip.as_recording(), place) for place, clip in places.items()]
    by_position = set(map(_without_folder, lay_out(listed, prefix=prefix).entries))
    return [] if by_position.issuperset(map(_without_folder, entries)) else entries


def _without_folder(entry: Entry) -> Entry:
    """The corpus may have been moved."""
    return entry._replace(path=PurePath(entry.path).name)
