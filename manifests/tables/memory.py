"""Tables and scores that a program holds: a DataFrame, a Series, arrays, or a dict or list of them.

Each is put in a file that the one table reader takes, so it is read by the same rules as any other table. No library
of data frames is imported.
"""

import hashlib
import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, is_dataclass
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError
from audio_frontend.files import write_bytes
from manifests.tables.cells import Grid, cell_text, column_key

FORMAT_VERSION = 1
SIGNATURE = b'{"respira_table":'
NAME = "DataFrame"


@dataclass(frozen=True)
class Frame:
    """Columns of text. `index` holds pandas' row labels, where they have no name."""

    columns: dict[str, list[str]]
    index: list[str] | None = None

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), []))

    def to_bytes(self) -> bytes:
        """Relative paths in it start from the present working directory, wherever it is stored."""
        columns = self.columns
        has_ids = self.index is not None and not all(label.isdigit() for label in self.index)
        if self.index and has_ids and "id" not in map(column_key, columns):
            columns = {"id": self.index} | columns
        return json.dumps({"respira_table": FORMAT_VERSION, "folder": os.getcwd(), "columns": columns}).encode()


def stored_table(data: bytes, path: Path) -> tuple[Path, Grid] | None:
    """The name and the rows of what `Frame.to_bytes` wrote, or None for any other file."""
    if not data.startswith(SIGNATURE):
        return None
    try:
        stored = json.loads(data)
        if stored["respira_table"] > FORMAT_VERSION:
            raise UserError(f"{path} was written by a newer respira. Upgrade respira to read it.")
        folder = Path() if stored["folder"] == os.getcwd() else Path(stored["folder"])
        rows = [list(map(str, row)) for row in zip(*stored["columns"].values(), strict=True)]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise UserError(f"{path} is damaged. Give the DataFrame again.") from None
    filled = [(position, row) for position, row in enumerate(rows) if any(row)]
    return folder / NAME, iter([(0, list(stored["columns"])), *filled])


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def is_table(value: Any) -> bool:
    """True for a DataFrame of pandas, Polars or Arrow, a structured array, a dict of columns or a list of records."""
    if isinstance(value, Mapping):
        return bool(value) and all(_is_column(column) for column in value.values())
    if isinstance(value, list | tuple):
        return bool(value) and all(isinstance(record, Mapping) or is_dataclass(record) for record in value)
    is_structured = bool(getattr(getattr(value, "dtype", None), "names", None))
    return is_structured or hasattr(type(value), "columns") or hasattr(type(value), "column_names")


def _is_column(value: Any) -> bool:
    is_scalar = is_path(value) or getattr(value, "ndim", 1) == 0
    return not is_scalar and hasattr(value, "__len__")


def cells_of(values: Any, what: str) -> list[str]:
    """A Series, an array, a tensor or a list as text. Every mark for a missing value becomes a blank."""
    shape = tuple(getattr(values, "shape", ()))
    if len(shape) == 2 and shape[1] == 1:
        values = values[:, 0]
    elif len(shape) > 1:
        raise UserError(f"{what} have the shape {shape}. Give one value for each row, such as the column [:, 1].")
    if not _is_column(values):
        raise UserError(
            f"{what} are of the type {type(values).__name__}. Give a path, a DataFrame, a Series or an array."
        )
    if getattr(getattr(values, "dtype", None), "kind", "") in ("m", "M") and not hasattr(values, "iloc"):
        values = values.astype(f"{values.dtype.kind}8[us]") if hasattr(values, "flags") else values
    convert = next(
        (getattr(values, name) for name in ("tolist", "to_list", "to_pylist") if hasattr(values, name)), None
    )
    return [_text(value) for value in (convert() if convert else values)]


def _text(value: Any) -> str:
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    is_missing = type(value).__name__ in ("NAType", "NaTType") or (isinstance(value, float) and value != value)
    return "" if is_missing else cell_text(value)


def index_of(value: Any) -> tuple[dict[str, list[str]], list[str] | None]:
    """The named levels of a pandas index as columns, and its labels if it has no name."""
    index = getattr(value, "index", None)
    if index is None or not hasattr(index, "names"):
        return {}, None
    if all(name is None for name in index.names):
        return {}, cells_of(index, "The row labels")
    return {str(name): cells_of(index.get_level_values(name), "The ids") for name in index.names if name}, None


def frame_of(table: Any) -> Frame:
    """The columns of what `is_table` accepts."""
    if isinstance(table, list | tuple):
        table = [record if isinstance(record, Mapping) else asdict(record) for record in table]
        names = dict.fromkeys(name for record in table for name in record)
        table = {name: [record.get(name) for record in table] for name in names}
    if isinstance(table, Mapping):
        keys = list(table)
    elif hasattr(type(table), "column_names"):
        keys = list(table.column_names)
    else:
        keys = list(table.columns if hasattr(type(table), "columns") else table.dtype.names)
    if twice := [key for position, key in enumerate(keys) if key in keys[:position]]:
        raise UserError(f"Two columns of the table are named '{twice[0]}'. Rename one.")
    columns = {str(key): cells_of(table[key], f"The values of '{key}'") for key in keys}
    if len({len(cells) for cells in columns.values()}) > 1:
        lengths = ", ".join(f"{name} {len(cells)}" for name, cells in columns.items())
        raise UserError(f"The table's columns differ in length ({lengths}). Give each a value for every row.")
    levels, index = index_of(table)
    return Frame(levels | columns, index)


@contextmanager
def table_file(table: Any) -> Iterator[Path]:
    """The path of a table. One in memory is put in a private temporary file, which lasts as long as the block."""
    if is_path(table):
        yield Path(table)
        return
    if not isinstance(table, Frame) and not is_table(table):
        raise UserError(f"A {type(table).__name__} is no table. Give a path, a DataFrame or a dict of columns.")
    frame = table if isinstance(table, Frame) else frame_of(table)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"{NAME}.json")
        path.write_bytes(frame.to_bytes())
        try:
            yield path
        except UserError as error:
            error.args = (str(error).replace(str(path), NAME),)
            raise


def kept_table(table: Any, folder: Path) -> Path:
    """The path of a table that later calls will read again. One in memory is stored under a name that it alone has."""
    if is_path(table):
        return Path(table).expanduser()
    with table_file(table) as temporary:
        content = temporary.read_bytes()
    path = folder / hashlib.sha1(content).hexdigest()[:12] / temporary.name
    return path if path.is_file() else write_bytes(path, content)


def audio_items(audio: Any) -> list[Any]:
    """What was given as audio, as a list of paths, tables and waveforms. A Series of paths or waveforms is a list."""
    if is_table(audio):
        return [audio]
    is_of_objects = getattr(getattr(audio, "dtype", None), "kind", "") in ("O", "U", "T")
    is_of_text = str(getattr(audio, "dtype", "")) == "String"
    return list(audio) if isinstance(audio, list | tuple) or is_of_objects or is_of_text else [audio]
