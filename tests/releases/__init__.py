"""What each release stored, as `make.py` packed it. The studies are described in `studies.py`."""

import json
import tarfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from tests.making import write

RELEASES = ("0bfe924", "0ddc366", "58f5a96")


@dataclass(frozen=True)
class Study:
    """An experiment `folder` of a release, its `table`, and what its bundle said of that: see `studies.answers`."""

    folder: Path
    table: Path
    answers: list | None


@cache
def _files():
    contents = {}
    with tarfile.open(Path(__file__).with_name("stored.tar.xz"), "r|xz") as archive:
        for entry in archive:
            contents[entry.name] = contents[entry.linkname] if entry.islnk() else archive.extractfile(entry).read()
    return contents


def stored_file(commit, name):
    return _files()[f"{commit}/{name}"].decode()


def unpack(commit, name, into):
    """A fresh copy of one study. Its `run.json` is pointed at the unpacked corpus and recipe, as if they had moved."""
    root = Path(into, commit)
    for file, content in _files().items():
        release, first, *rest = file.split("/")
        if release == commit and (first in (name, "corpus") or not rest):
            write(Path(into, file), content)
    marker = json.loads((root / name / "run.json").read_bytes())
    table = root / "corpus" / Path(marker["data"][0]).name
    config = str(root / Path(marker["config"]).name) if marker["config"].endswith(".yaml") else marker["config"]
    (root / name / "run.json").write_text(json.dumps(marker | {"data": [str(table)], "config": config}))
    return Study(root / name, table, json.loads((root / "facts.json").read_bytes())["answers"].get(name))
