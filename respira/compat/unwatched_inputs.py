"""Keys for work that reads files which the releases left out of its key."""

from collections.abc import Sequence
from pathlib import Path

from respira.compat.keys import digest
from respira.engine.units import read_record


def key_with_inputs(folder: Path, unit_name: str, key: str, inputs: Sequence[Path]) -> str:
    """`key`, with the size and time of each of the files and folders in `inputs`.

    A release recorded the bare `key`. Its work stays valid while it is newer than every input.
    Where an input is out of reach, the recorded work stays valid too.
    """
    if not inputs:
        return key
    record = read_record(folder, unit_name)
    try:
        states = [path.stat() for path in inputs]
    except OSError:
        return record.key if record.key and record.key.startswith(key) else key
    # A copy may keep an old mtime, but no ctime.
    changed = max(max(state.st_mtime_ns, state.st_ctime_ns) for state in states)
    if record.key == key and all(changed < file.mtime_ns for file in record.files.values()):
        return key
    files = [(str(path), state) for path, state in zip(inputs, states, strict=True) if path.is_file()]
    return f"{key}+{digest([(name, state.st_size, state.st_mtime_ns) for name, state in files])}"
