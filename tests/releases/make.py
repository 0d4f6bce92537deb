"""Store what a release makes of small synthetic studies, for the tests of upgrades.

    python tests/releases/make.py COMMIT

It unpacks the commit from git's history, runs `studies.py` with that code, and writes `COMMIT.tar.xz` beside this file.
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
LEFT_OUT = r"/(source|tiny|checkpoint_best\.pt|report\.html|report/(?!about).*|(lung|chen2022)/(?!run\.json).*)$"
"""What takes room, and no upgrade reads."""


def _anonymous(entry: tarfile.TarInfo) -> tarfile.TarInfo | None:
    entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
    return None if re.search(LEFT_OUT, entry.name) else entry


def make(commit: str) -> Path:
    folder = Path(tempfile.gettempdir(), "respira-releases", commit)
    source = folder / "source"
    with tarfile.open(
        fileobj=io.BytesIO(subprocess.check_output(["git", "archive", commit], cwd=HERE.parents[1]))
    ) as tar:
        tar.extractall(source, filter="data")
    shutil.copy(source / "docs/extending.md", folder)
    script = [sys.executable, HERE / "studies.py", commit]
    subprocess.run(script, cwd=folder, env=os.environ | {"PYTHONPATH": str(source)}, check=True)
    with tarfile.open(archive := HERE / f"{commit}.tar.xz", "w:xz", preset=9) as tar:
        tar.add(folder, commit, filter=_anonymous)
    return archive


if __name__ == "__main__":
    print(make(sys.argv[1]))
