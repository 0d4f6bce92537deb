"""What each release stored, as `make.py` packed it. The studies are described in `studies.py`."""

import json
import tarfile
from dataclasses import dataclass
from pathlib import Path

RELEASES = ("0bfe924", "0ddc366", "58f5a96")


@dataclass(frozen=True)
class Study:
    """An experiment `folder` of a release, its `table`, and what its bundle said of that: see `studies.answers`."""

    folder: Path
    table: Path
    answers: list | None


def stored_file(commit, name):
    with tarfile.open(Path(__file__).with_name(f"{commit}.tar.xz")) as archive:
        return archive.extractfile(f"{commit}/{name}").read().decode()


def unpack(commit, name, into):
    """A fresh copy of one study. Its `run.json` is pointed at the unpacked corpus and recipe, as if they had moved."""
    root = Path(into, commit)

    def wanted(entry, destination):
        parts = Path(entry.name).parts
        is_wanted = parts[1:2] in [(name,), ("corpus",)] or (len(parts) == 2 and entry.isfile())
        return tarfile.data_filter(entry, destination) if is_wanted else None

    with tarfile.open(Path(__file__).with_name(f"{commit}.tar.xz")) as archive:
        archive.extractall(into, filter=wanted)
    marker = json.loads((root / name / "run.json").read_bytes())
    table = root / "corpus" / Path(marker["data"][0]).name
    config = str(root / Path(marker["config"]).name) if marker["config"].endswith(".yaml") else marker["config"]
    (root / name / "run.json").write_text(json.dumps(marker | {"data": [str(table)], "config": config}))
    return Study(root / name, table, json.loads((root / "facts.json").read_bytes())["answers"].get(name))
