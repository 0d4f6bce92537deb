"""A frozen model on new labelled recordings. Nothing is fitted."""

from pathlib import Path

from audio_frontend.errors import UserError
from audio_frontend.files import PAGE_SIGNATURE, check_outputs, write_text
from manifests.tables import Source, source_path
from respira.inference.second_site import SecondSite
from respira.inference.settings import InferenceSettings
from respira.report.content import Report, errors_csv
from respira.report.page import write_page
from respira.report.validation import Validation, report_validation
from respira.tasks import TASKS
from respira.tasks.prediction import open_bundle

ERRORS_SIGNATURE = rb"id,files,label,score,fold,[a-z,]*error\r?\n"


def validate(
    model: Path,
    table: Source,
    settings: InferenceSettings,
    sound: str | None,
    own_ids: bool,
    html: Path | None,
    errors: Path | None,
) -> Report:
    """Every mistake that needs no audio is refused before any is decoded."""
    bundle, head = open_bundle(model)
    part = TASKS[bundle.task].validation
    given = vars(settings.audit) | {"sound": sound, "errors": errors}
    if unused := next((name for name in part.UNUSED if given[name]), None):
        raise UserError(f"The model was trained with data.target={bundle.task}, so --{unused} has no use. Remove it.")
    check_outputs("--html", [html] if html else [], PAGE_SIGNATURE, [path := source_path(table)])
    check_outputs("--errors", [errors] if errors else [], ERRORS_SIGNATURE, [path, *filter(None, [html])])

    site = SecondSite(bundle, head, table, settings, sound, own_ids)
    part.check(head, site)
    content = part.evaluate(head, site)
    folder = bundle.folder.resolve()
    validation = Validation(
        model=folder.parent.name if folder.name == "model" else folder.name,
        table=site.name,
        sounds=bundle.sounds,
        recordings=len(site.recordings),
        left_out=dict(+site.left_out),
        seen=site.seen,
        unfamiliar=site.unfamiliar,
        unknown_marks=site.unknown_marks,
        warnings=site.warnings,
        size=site.size,
    )
    report = report_validation(validation, content)
    if html:
        write_page(html, report)
    if errors:
        write_text(errors, errors_csv(content.errors, site.files, fold=""))
    return report
