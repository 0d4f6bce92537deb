"""The files that a command reads, so that it writes over none of them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import refuse_overwriting
from respira.inference.settings import InferenceSettings


def check_outputs(
    outputs: Sequence[Path],
    option: str,
    *,
    arguments: Sequence[Path],
    recordings: Iterable[object],
    settings: InferenceSettings,
    is_earlier_output: Callable[[Path], bool],
) -> None:
    """Refuse `outputs` that would replace one of the command's `arguments`, a recording or a joined table.

    Only its reader knows which files of a corpus it reads. So inside a folder that is an argument, nothing but an
    earlier output is replaced.
    """
    files = {source for source in recordings if isinstance(source, Path)}
    refuse_overwriting(outputs, [*arguments, *files, *_joined_tables(arguments, settings)], option)
    folders = {path.resolve(): path for path in arguments if path.is_dir()}
    for output in outputs:
        if not output.is_file() or not output.stat().st_size or is_earlier_output(output):
            continue
        for parent in folders.keys() & set(output.resolve().parents):
            raise UserError(f"{option} would replace {output}, which is part of {folders[parent]}. Give another file.")


def _joined_tables(arguments: Sequence[Path], settings: InferenceSettings) -> Iterator[Path]:
    """Each place where `data.join` may point."""
    if join := settings.data.join:
        for folder in (Path(), *arguments, *(path.parent for path in arguments)):
            yield folder / Path(join).expanduser()
