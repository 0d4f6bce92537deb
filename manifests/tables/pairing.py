from contextlib import nullcontext
from typing import Any


def scored_files(table: Any, *scores: Any) -> Any:
    return nullcontext((table, list(scores)))
