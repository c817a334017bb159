"""Imputing a prediction: the class mean, a ratio, or a regression and perhaps a residual."""

import numpy as np

from nonresp.errors import ImputationWarning, InputError, plural
from nonresp.imputation.donors import donor_uniforms
from nonresp.imputation.drawing import DonorLine
from nonresp.imputation.models import ClassModel
from nonresp.imputation.task import Fill, Task
from nonresp.sampling.columns import Columns
from nonresp.sampling.groups import Floats, Mask


def predict(task: Task) -> tuple[Fill, Columns]:
    """Fill the blanks with a model's predictions, plus a donor's residual if the method is random.

    Return the fill, and the completed columns.
    """
    values, rows, uniforms = task.numbers(), task.recipients, None
    model = _model(task)
    if task.replicate is None:
        rows = rows & ~_unsupported_classes(task, model)[model.classes.codes]
    elif task.real_fill:
        # If its classes and predictors cannot change, a replicate fills the real sample's rows.
        rows = rows & (task.real_fill.rows | (not task.has_fixed_inputs))
    imputed = model.fit(values)
    residuals = (values - imputed) * task.donors
    if task.options.is_random:
        uniforms = donor_uniforms(task)
        # Centre the residuals in each class, so that a draw adds nothing on average.
        residuals -= ClassModel.of_means(task.classes, task.weights).fit(residuals)
        line = DonorLine.of(task.classes, task.weights, residuals)
        imputed += residuals[line.draw(task.weights, rows, uniforms)]
    elif task.replicate:
        # This noise restores V_recipients, which the finite-population correction removed.
        imputed += task.random_signs() * np.sqrt(
            model.residual_variance(residuals**2) / task.sample.count
        )
    _warn_if_out_of_range(task, values[task.donors], imputed[rows])
    completed = np.where(rows, imputed, task.columns.numbers(task.column, task.pool))
    fill = Fill(task.options, task.column, rows, model, uniforms)
    return fill, task.columns.replaced(task.column, completed)


def _model(task: Task) -> ClassModel:
    """Return the class mean, ratio or regression that the task's method asks for."""
    means = ClassModel.of_means(task.classes, task.weights)
    if task.options.method == "mean":
        return means
    predictors = task.predictors()
    if task.options.method == "regression":
        return ClassModel.of_regression(task.classes, task.weights, predictors)
    if len(task.options.predictors) != 1 or predictors.shape[1] > 2:
        raise InputError(f"A ratio needs one numeric column, but got '{task.options.formula}'.")
    if negative := np.count_nonzero(predictors[:, -1] < 0):
        raise InputError(
            f"A ratio needs a predictor of 0 or more, but '{task.options.formula}' is negative in"
            f" {plural(negative, 'row')}. Use regression."
        )
    return ClassModel(task.classes, task.weights, predictors[:, -1:], means.instruments)


def _unsupported_classes(task: Task, model: ClassModel) -> Mask:
    """Return whether each class's donors are too few or too alike for the model; shape (classes,).

    Stop if any class's are, unless a later imputation can fill its blanks.
    """
    classes = model.classes
    unsupported = model.undetermined(task.recipients)
    if task.options.method == "regression":
        donors = classes.sum(task.sample.count * task.donors)
        unsupported |= (donors <= model.rank) & (classes.sum(task.recipients) > 0)
    if unsupported.any() and task.is_last:
        raise InputError(
            f"The donors in {classes.where(unsupported)} are too few or too alike to fit"
            f" '{task.options.formula}' for the blanks there. Use wider classes or fewer"
            " predictors, or add a simpler imputation after this."
        )
    return unsupported


def _warn_if_out_of_range(task: Task, observed: Floats, imputed: Floats) -> None:
    """Warn if a regression went below 0, or outside 0 to 1, when no observed value does."""
    if task.options.method != "regression" or not len(observed) or observed.min() < 0:
        return
    ceiling = 1 if observed.max() <= 1 else np.inf
    if ((imputed < -1e-9) | (imputed > ceiling + 1e-9)).any():
        ImputationWarning.warn(
            f"Regression gave '{task.column}' values"
            f" {'outside 0 to 1' if ceiling == 1 else 'below 0'}, where none was observed."
            " Totals and means allow for that. If each record must make sense, use pmm or nearest."
        )
