"""A bundle's models on clinical columns, for new cases."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from downstream.clinical import ClinicalModel
from downstream.clinical_columns import unknown_cells
from respira.bundle.format import Bundle, read_weights

Covariates = Mapping[str, str]
"""The filled cells of one row of a table."""


def read_clinical(folder: Path, bundle: Bundle) -> dict[str, ClinicalModel]:
    return {
        name: ClinicalModel.from_stored(read_weights(folder, bundle, member.weights))
        for name, member in bundle.clinical.items()
    }


def can_apply(model: ClinicalModel, rows: Sequence[Covariates]) -> bool:
    """False if no row fills any of its columns."""
    return any(column.name in row for column in model.columns for row in rows)


def column_warnings(model: ClinicalModel, rows: Sequence[Covariates]) -> list[str]:
    """What these rows lack of its columns, and which of their cells it cannot read."""
    if not can_apply(model, rows):
        names = ", ".join(model.names)
        return [f"There is no combined score, as that needs a table with the clinical columns: {names}."]
    cells = {name: [row.get(name, "") for row in rows] for name in model.names}
    lacking = [
        f"No row has the clinical column '{name}', so it is blank for everyone. Check the table's header."
        for name, of_column in cells.items()
        if not any(of_column)
    ]
    return lacking + unknown_cells(model.columns, cells)
