"""A run's results in words: the opening, and a paragraph of methods."""

from typing import TYPE_CHECKING, Any

from downstream.evaluation.audit.findings import Findings
from downstream.evaluation.audit.sentences import figure, joined, named, sentences, with_test_set
from downstream.evaluation.metrics import TOO_FEW
from respira.engine.version import VERSION

if TYPE_CHECKING:  # the settings import PyTorch, which `respira audit` does without
    from respira.recipe.settings import Recipe

Results = dict[str, Any]
CHALLENGES = {"sprsound": "SPRSound", "icbhi": "ICBHI"}


def _classes(results: Results, where: str) -> list[str]:
    said = []
    if classes := results.get("classes"):
        reference, *_ = classes["by_class"]
        said.append(
            f"Over the {len(classes['by_class'])} classes {where}, the mean AUC is {figure(classes['mean_auc'])} and "
            f"the mean recall {figure(classes['mean_recall'])}. The audit is of '{reference}' against the rest."
        )
    if challenge := results.get("challenge"):
        score = figure(challenge["score"], challenge["score_interval"], 3)
        said.append(
            f"The {CHALLENGES[challenge['name']]} Score {where} is {score}, from a sensitivity of "
            f"{challenge['sensitivity']:.3f} and a specificity of {challenge['specificity']:.3f}."
        )
    return said


def pretraining_gain(results: Results) -> list[str]:
    if "learning" not in results or (last := results["learning"]["points"][-1])["interval"] == TOO_FEW:
        return []
    low, high = last["interval"]
    effect = "helped" if low > 0 else "did harm" if high < 0 else "made no clear difference"
    gain = figure(last["difference"], last["interval"], 3, "+")
    return [f"With all the labels, pretraining {effect}: it changes the AUC by {gain} over the untouched checkpoint."]


def opening(
    results: Results, findings: Findings, tested: Findings | None, unit: str, *, has_given_folds: bool
) -> list[str]:
    """The verdict comes first. `unit` is what a row is, in the plural."""
    test = results.get("test", {})
    said = with_test_set(findings, tested, unit) if tested else sentences(findings, unit)
    if has_given_folds:
        said.append(f"{results['pooling']} Their AUCs average {figure(results['final']['mean_fold_auc'])}.")
    return [*said, *_classes(test, "on the test set"), *_classes(results, "out of fold"), *pretraining_gain(results)]


def audit_methods(findings: Findings) -> str:
    said = [
        "Discrimination was measured by the area under the ROC curve (AUC), with a 95% interval from resampling people."
    ]
    if findings.verdict.adjusted_for:
        said.append(
            f"The AUC was adjusted for {named(findings.verdict.adjusted_for, findings, None)} together, as the "
            "covariate-adjusted AUC of Janes and Pepe under overlap weights, with each person weighing equally. "
            "Splines and interactions were chosen by double selection, and its interval is from influence functions. "
            "A blank was treated as a value of its own."
        )
    if findings.verdict.blank_in:
        blank = named(findings.verdict.blank_in, findings, None, "or")
        said.append(
            f"The {findings.verdict.set_aside} cases with a blank in {blank} were left out of the adjusted AUC."
        )
    if findings.ignored:
        said.append(f"Not adjusted for, as following from the label: {named(findings.ignored, findings, None)}.")
    if symptoms := findings.symptoms:
        said.append(f"A second analysis also adjusted for symptoms ({named(symptoms.columns, findings, None)}).")
    return " ".join([*said, f"The analysis used respira {VERSION}."])


def methods(results: Results, findings: Findings, recipe: "Recipe") -> str:
    data, folds = results["data"], len(results["final"]["folds"])
    members = [
        f"{name} (classifier {system.classifier.kind}, on {recipe.features[system.features].kind} features)"
        for name, system in recipe.systems.items()
        if name in recipe.members
    ]
    by_person = data["has_person_ids"] and recipe.data.split_by == "subject"
    splitting = f"{folds}-fold cross-validation" if folds > 1 else "a single split"
    said = [
        f"Of {data['recordings']} recordings, {data['usable']} passed the checks for damage, silence and copies.",
        f"The scores were those of {joined(members)}.",
        "A wav2vec 2.0 was further pretrained on the development audio, without labels." * bool(results["pretraining"]),
        f"Models were evaluated by {splitting}, by {'person' if by_person else 'clip'}.",
        "Stopping epochs, penalties, weights, calibration and thresholds were chosen without the fold reported on.",
        results["pooling"],
        "The test set was scored by the mean of the fold models." * ("test" in results),
        audit_methods(findings),
    ]
    return " ".join(filter(None, said))
