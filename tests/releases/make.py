"""Store what the releases make of small synthetic studies, for the tests of upgrades.

    python tests/releases/make.py 0bfe924 0ddc366 58f5a96

It unpacks each commit from git's history, runs `studies.py` with that code, and packs all into `stored.tar.xz`.
A release that is finished in the temporary folder is not run again.
"""

import io
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
WORK = Path(tempfile.gettempdir(), "respira-releases")
LEFT_OUT = re.compile(
    r"/(source|tiny)/|/(lung|chen2022)/(?!run\.json)|/report(\.html|/(?!about))|checkpoint_best"
    r"|(?<!binary)/data/audio/.*fingerprints"
)
"""What takes room, and no test of an upgrade reads."""


def run_studies(commit):
    source = WORK / commit / "source"
    archive = subprocess.check_output(["git", "archive", commit], cwd=HERE.parents[1])
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(source, filter="data")
    shutil.copy(source / "docs/extending.md", source.parent)
    script = [sys.executable, HERE / "studies.py", commit]
    subprocess.run(script, cwd=source.parent, env=os.environ | {"PYTHONPATH": str(source)}, check=True)


def pack(commits):
    """A file that was packed already becomes a link. Like files lie side by side, where they compress best."""
    paths = [path for commit in commits for path in (WORK / commit).rglob("*") if path.is_file()]
    first_with = {}
    with tarfile.open(HERE / "stored.tar.xz", "w:xz") as tar:
        for path in sorted(paths, key=lambda path: (path.suffix, path.name, path)):
            if LEFT_OUT.search(name := path.relative_to(WORK).as_posix()):
                continue
            entry, content = tarfile.TarInfo(name), path.read_bytes()
            if first_with.setdefault(content, name) == name:
                entry.size = len(content)
            else:
                entry.type, entry.linkname = tarfile.LNKTYPE, first_with[content]
            tar.addfile(entry, io.BytesIO(content))


if __name__ == "__main__":
    for commit in sys.argv[1:]:
        if not (WORK / commit / "facts.json").exists():
            run_studies(commit)
    pack(sys.argv[1:])
