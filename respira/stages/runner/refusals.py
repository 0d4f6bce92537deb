"""A call that is refused leaves a folder as it was."""

import contextlib
from collections.abc import Iterator

from audio_frontend.errors import UserError
from audio_frontend.files import write_bytes
from respira.engine.backup import Backup
from respira.engine.units import Unfinished
from respira.experiment.folder import Folder
from respira.experiment.marker import MARKER
from respira.stages.runner.scheduler import Scheduler


@contextlib.contextmanager
def keeping_the_marker(folder: Folder, scheduler: Scheduler) -> Iterator[None]:
    """The folder forgets the settings of a call that ends in an error and leaves no work to go on with."""
    path = folder / MARKER
    earlier = path.read_bytes() if path.is_file() else None
    try:
        yield
    except Unfinished:
        raise
    except UserError:
        if earlier and not scheduler.has_changed_the_folder():
            write_bytes(path, earlier)
        raise


@contextlib.contextmanager
def keeping_the_dataset(folder: Folder) -> Iterator[Backup | None]:
    """Only the cleaned audio shows that some settings leave too little to train on. The earlier data set then returns.

    A first stage 0 has nothing to return to, so its work stays for the next call.
    """
    if not (folder / "data/about.json").exists():
        yield None
        return
    backup = Backup(folder.path)
    try:
        yield backup
    except Unfinished:
        raise
    except UserError:
        backup.restore()
        raise
    finally:
        backup.discard()
