"""A release, from git's history, as a peer."""

import io
import shutil
import subprocess
import tarfile
from pathlib import Path

from audio_frontend.errors import UserError
from benchmarks.recordings import ROOT, WORK

COMMIT, SECOND_COMMIT = "0bfe924", "0ddc366"


def released_source(commit: str = COMMIT) -> Path:
    """A folder in which `python -m respira` runs the release. Its int16 kernel is the same, so ours is copied."""
    folder = WORK / f"release-{commit}"
    if not folder.exists():
        done = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
        if done.returncode:
            raise UserError(f"This benchmark needs the commit {commit}. Run it in a full git clone.")
        with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
            archive.extractall(folder, filter="data")
        for kernel in (ROOT / "audio_frontend" / "kernels").glob("*.so"):
            shutil.copy(kernel, folder / "audio_frontend")
    return folder
