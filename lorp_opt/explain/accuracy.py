"""A model's expected accuracy in words, for each kind of target."""

from ..model.accuracy import Measure
from ..model.model import Model
from ..model.steps.class_weights import ClassWeights
from ..model.steps.thresholds import Thresholds
from ..model.targets.classes import Classes
from ..model.targets.linked import IdentityLink, LogLink
from ..model.targets.numbers import Numbers
from .words import number_text

#: Some sentences, and the figures in them by their captions.
Statement = tuple[str, dict[str, str]]


def accuracy_statement(fitted: Model) -> Statement:
    dependence = fitted.search.dependence
    rows = "later rows" if "time" in dependence else "unseen groups" if dependence else "new rows"
    text, figures = _BY_KIND[type(fitted.kind)](fitted)
    text = f"On {rows}, {text}"
    if score := fitted.accuracy.score:
        value, constant = _texts(score)
        opening = f"On held-out rows, {score.name} is {value}, against {constant} for a constant."
        if score.standard_error:
            opening += f" Its standard error is about {score.standard_error:.2g}."
        text = f"{opening}{_thresholds(fitted)} {text}"
        figures = {f"Expected {score.name}": value} | figures
    return text, figures


def _of_numbers(fitted: Model) -> Statement:
    error, constant = _texts(fitted.accuracy.error)
    return (
        f"expect a root mean squared error of about {error} (in the target's units), against "
        f"{constant} for the mean alone."
    ), {"Expected error (RMSE)": error, "Predicting the mean": constant}


def _of_fitted_loss(fitted: Model) -> Statement:
    loss, reason = fitted.kind.headline(fitted.accuracy), fitted.search.reason
    (value, constant), error = _texts(loss), number_text(fitted.accuracy.error.value)
    why = f" The {fitted.members[0].loss} loss was chosen since {reason}." if reason else ""
    return (
        f"expect a mean {loss.name} of about {value}, against {constant} for the best constant. "
        f"The root mean squared error is about {error}.{why}"
    ), {f"Expected {loss.name}": value, "Predicting a constant": constant}


def _of_classes(fitted: Model) -> Statement:
    accuracy = fitted.accuracy
    error, constant = f"{accuracy.error.value:.1%}", f"{accuracy.error.baseline:.1%}"
    text = (
        f"expect about {error} of the labels to be wrong, against {constant} for always "
        "predicting the commonest class."
    )
    figures = {"Expected wrong labels": error, "Predicting the commonest class": constant}
    if accuracy.loss is None:
        return text, figures
    loss, shares = f"{accuracy.loss.value:.3f}", f"{accuracy.loss.baseline:.3f}"
    balanced = f"{accuracy.balanced_accuracy:.1%}"
    text += f" Expect a log loss of {loss}, against {shares} for the classes' shares alone."
    if (weights := fitted.step(ClassWeights)) and weights.asked:
        text += " These figures weigh the rows by class_weight."
    text += f" Balanced accuracy, the mean share of each class that is found, is {balanced}."
    return text, figures | {"Log loss": loss, "Balanced accuracy": balanced}


_BY_KIND = {
    Numbers: _of_numbers,
    IdentityLink: _of_fitted_loss,
    LogLink: _of_fitted_loss,
    Classes: _of_classes,
}


def _thresholds(fitted: Model) -> str:
    """What was done to the decisions for the scorer's sake, if anything."""
    if (step := fitted.step(Thresholds)) is None or (classes := fitted.kind.coding.classes) is None:
        return ""
    if len(classes) > 2:
        return " The decisions between the classes are set for that score."
    place = 1 if step.positive is None else step.positive
    threshold, name = 1 - step.factors[place] / step.factors.sum(), classes.tolist()[place]
    text = f" For that score, {name!r} is predicted where its probability is above {threshold:.3g}."
    return text if step.positive is None else f"{text} It counts as the positive class."


def _texts(measure: Measure) -> tuple[str, str]:
    return number_text(measure.value), number_text(measure.baseline)
