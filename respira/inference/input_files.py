"""The files that a command reads, so that it writes over none of them."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from respira.inference.inputs import Request
from respira.inference.settings import InferenceSettings


def files_read(arguments: Sequence[Path], requests: Sequence[Request], settings: InferenceSettings) -> Iterator[Path]:
    """The paths that were given, the recordings, and each place where a joined table may be."""
    yield from arguments
    yield from {request.source for request in requests if isinstance(request.source, Path)}
    if join := settings.data.join:
        for folder in (Path(), *arguments, *(path.parent for path in arguments)):
            yield folder / Path(join).expanduser()
