"""Tables that a program holds: a DataFrame of pandas, Polars or Arrow, a dict of columns or a list of records."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError
from audio_frontend.files import write_bytes
from manifests.tables.table import INDEX, Table, cell_text, column_key, column_name

Source = Path | Table
"""What a study is read from: a file, a folder, or a table in memory."""
FORMAT_VERSION = 1
KEPT = b'{"respira_table":'
NAME = "DataFrame"


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def is_table(value: Any) -> bool:
    if isinstance(value, Mapping):
        return bool(value) and all(map(_is_column, value.values()))
    if isinstance(value, list | tuple):
        return bool(value) and all(isinstance(record, Mapping) or is_dataclass(record) for record in value)
    is_structured = bool(getattr(getattr(value, "dtype", None), "names", None))
    return is_structured or hasattr(type(value), "columns") or hasattr(type(value), "column_names")


def _is_column(value: Any) -> bool:
    return not is_path(value) and getattr(value, "ndim", 1) > 0 and hasattr(value, "__len__")


def as_source(value: Any) -> Source:
    return Path(value) if is_path(value) else value if isinstance(value, Table) else as_table(value)


def source_path(source: Source) -> Path:
    return source.path if isinstance(source, Table) else source


def as_table(value: Any) -> Table:
    """Its rows are numbered from 0, and its relative paths start in the working directory."""
    import pandas as pd

    if not is_table(value):
        raise UserError(f"A {type(value).__name__} is no table. Give a path, a DataFrame or a dict of columns.")
    if isinstance(value, list | tuple):
        value = pd.DataFrame([each if isinstance(each, Mapping) else asdict(each) for each in value], dtype=object)
    if isinstance(value, pd.DataFrame) and not (value.index.names == [None] and value.index.dtype.kind in "iu"):
        levels = {name or INDEX: value.index.get_level_values(i) for i, name in enumerate(value.index.names)}
        value = value.assign(**{str(name): level for name, level in levels.items() if name not in value})
    names = next((getattr(value, name) for name in ("column_names", "columns") if hasattr(type(value), name)), None)
    names = list(names if names is not None else value if isinstance(value, Mapping) else value.dtype.names)
    keys = [column_key(str(name)) for name in names]
    if twice := [name for name, key in zip(names, keys, strict=True) if keys.count(key) > 1]:
        raise UserError(f"Two columns of the table are named '{twice[0]}'. Rename one.")
    columns = {column_name(str(name)): cells_of(value[name], f"The values of '{name}'") for name in names}
    if len({len(cells) for cells in columns.values()}) > 1:
        lengths = ", ".join(f"{name} {len(cells)}" for name, cells in columns.items())
        raise UserError(f"The table's columns differ in length ({lengths}). Give each a value for every row.")
    return Table(Path(NAME), pd.DataFrame(columns, dtype=object))


def cells_of(values: Any, what: str) -> list[str]:
    """A Series, an array, a tensor or a list as text. Every mark for a missing value becomes a blank."""
    import pandas as pd

    shape = tuple(getattr(values, "shape", ()))
    if shape[1:] == (1,):
        values = values[:, 0]
    elif len(shape) > 1:
        raise UserError(f"{what} have the shape {shape}. Give one value for each row, such as the column [:, 1].")
    if not _is_column(values):
        raise UserError(f"{what} are a {type(values).__name__}. Give a path, a DataFrame, a Series or an array.")
    if getattr(getattr(values, "dtype", None), "kind", "") in ("m", "M"):
        values = pd.Series(values)
    values = next((getattr(values, x)() for x in ("tolist", "to_list", "to_pylist") if hasattr(values, x)), values)
    scalars = (value.item() if getattr(value, "ndim", None) == 0 else value for value in values)
    return ["" if pd.isna(value) is True else cell_text(value) for value in scalars]


def kept_table(table: Any, folder: Path) -> Path:
    """The path of a table that later runs will read again. One in memory is stored under a name that it alone has."""
    if is_path(table):
        return Path(table).expanduser()
    columns = as_table(table).frame.to_dict("list")
    content = json.dumps({"respira_table": FORMAT_VERSION, "folder": os.getcwd(), "columns": columns}).encode()
    path = folder / hashlib.sha1(content).hexdigest()[:12] / f"{NAME}.json"
    return path if path.is_file() else write_bytes(path, content)


def read_kept(data: bytes, path: Path) -> Table:
    """What `kept_table` stored. Its relative paths start where they did then."""
    try:
        stored = json.loads(data)
        if stored["respira_table"] > FORMAT_VERSION:
            raise UserError(f"{path} was written by a newer respira. Upgrade respira to read it.")
        return Table(Path(stored["folder"], NAME), as_table(stored["columns"]).frame)
    except (ValueError, KeyError, TypeError, RecursionError):
        raise UserError(f"{path} is damaged. Give the DataFrame again.") from None


def audio_items(audio: Any) -> list[Any]:
    """What was given as audio, as a list of paths, tables and waveforms. A Series of paths or waveforms is a list."""
    dtype = getattr(audio, "dtype", None)
    is_list = isinstance(audio, list | tuple) or getattr(dtype, "kind", "") in ("O", "U", "T") or str(dtype) == "String"
    return list(audio) if is_list and not is_table(audio) else [audio]
