"""Which earlier pretraining may be resumed."""

from pathlib import Path

from audio_frontend.files import write_text

MARKER = "settings.key"
"""Holds the key that the folder's checkpoints were begun with."""
NUMBERED = "checkpoint_[0-9]*_[0-9]*.pt"


def clear_unless_resumable(folder: Path, key: str) -> None:
    """Checkpoints of other settings must not be resumed."""
    marker = folder / MARKER
    if marker.exists() and marker.read_text(errors="replace") == key:
        return
    stale = [*folder.glob(NUMBERED), *folder.glob("train*.log")]
    for path in (*stale, folder / "checkpoint_last.pt", folder / "checkpoint_best.pt"):
        path.unlink(missing_ok=True)
    write_text(marker, key)
