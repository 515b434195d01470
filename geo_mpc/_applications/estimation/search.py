"""Stepwise selection of the hypotheses that the residuals support, with outliers rejected at each step."""

from dataclasses import dataclass, replace

import numpy as np

from geo_mpc._applications.estimation.batch import Batch, Linearisation
from geo_mpc._applications.estimation.burn_log import can_point_along
from geo_mpc._applications.estimation.noise import inliers, suspect_outliers, white_weights
from geo_mpc._applications.estimation.omissions import IMPULSE_S, Hypothesis, Residuals, burn_parameters
from geo_mpc._applications.estimation.parameters import priors
from geo_mpc._core.arrays import Array
from geo_mpc._core.errors import InputError

_MAX_EDITS = 8
_MAX_HYPOTHESES = 30  # This bounds the time that hopeless data can take.
_MIN_POINTS_PER_HYPOTHESIS = 12  # An impulse has four parameters, and leaves twice as many points to check them.
_MIN_LIMIT = 3  # Even sparse data may show a bias and a burn.
_MAX_REVIEWS = 3
_ALONG_THRUSTER_DEG = 30.0  # While other burns are still unknown, a direction can be this far off.
_SAME_DURATION_S = 30.0  # This moves a measurement within an electric burn by about half a metre.
_MIN_IMPROVEMENT = 2.0  # Twice the log of the likelihood ratio by which one hypothesis must beat another to replace it.


@dataclass(frozen=True)
class Model:
    """A converged fit with some hypotheses."""

    fitted: Linearisation
    used: Array
    """For each measurement, False if it is an outlier."""
    hypotheses: tuple[Hypothesis, ...] = ()
    is_complete: bool = True
    """False if the hypotheses reached their limit. So many usually stand for a wrong force model."""


def select_model(batch: Batch, start: Linearisation) -> Model:
    """Add the best hypothesis until none is significant. Then review each, so that an early wrong choice is undone."""
    model = _edited(batch, Model(start, inliers(batch.measurements, start.residuals)))
    limit = min(_MAX_HYPOTHESES, max(len(batch.measurements.points) // _MIN_POINTS_PER_HYPOTHESIS, _MIN_LIMIT))
    for _ in range(_MAX_REVIEWS):
        while len(model.hypotheses) < limit and (extended := _extended(batch, model)):
            model = extended
        before = model.hypotheses
        for hypothesis in before if len(before) > 1 else ():
            if hypothesis in model.hypotheses:  # An earlier review may have changed its duration.
                model = _reviewed(batch, model, hypothesis)
        if model.hypotheses == before:
            break
    return replace(model, is_complete=len(model.hypotheses) < limit)


def _extended(batch: Batch, model: Model) -> Model | None:
    """The model with one more hypothesis or with fewer outliers, or None if the residuals support neither."""
    measurements = batch.measurements
    weights = white_weights(measurements, model.fitted.residuals, model.used)
    if hypothesis := Residuals(batch, model.fitted, model.fitted, model.used * weights).best():
        return _refitted(batch, model, (*model.hypotheses, hypothesis))
    # Outliers are tried too. A late burn affects so few measurements that they are rejected, and so can be the
    # measurements between two burns, which then leaves both burns wrong.
    for suspects in suspect_outliers(measurements, model.used):
        used = model.used | suspects
        residuals = Residuals(batch, model.fitted, model.fitted, used * weights)
        # A trial takes several flights, so it is made only if the linear problem already explains most of the misfit.
        if residuals.excess < np.sum((weights * model.fitted.residuals)[suspects] ** 2) / 100:
            added: tuple[Hypothesis, ...] = ()
        elif (hypothesis := residuals.best()) and hypothesis.margin > residuals.excess / 2:
            added = (hypothesis,)
        else:
            continue
        try:
            trial = _refitted(batch, replace(model, used=used), (*model.hypotheses, *added))
        except InputError:  # Wild values asked for an orbit that cannot be flown.
            continue
        if trial.used.sum() > model.used.sum() and _explains(batch, trial, model, suspects):
            return trial
    return None


def _explains(batch: Batch, trial: Model, model: Model, suspects: Array) -> bool:
    """Whether a trial fits most of the suspected outliers as closely as the model fitted the other measurements."""
    weights = white_weights(batch.measurements, model.fitted.residuals, model.used)
    fits = abs(weights * trial.fitted.residuals) < 3
    return bool(fits[suspects].mean() > 0.5 and fits[model.used].mean() > 0.9)


def _reviewed(batch: Batch, model: Model, hypothesis: Hypothesis) -> Model:
    """The model with a hypothesis kept, dropped or replaced, in the light of the others."""
    weights = model.used * white_weights(batch.measurements, model.fitted.residuals, model.used)
    residuals = Residuals(batch, batch.without(model.fitted, hypothesis.parameters), model.fitted, weights)
    others = tuple(each for each in model.hypotheses if each is not hypothesis)
    best = residuals.best()
    margin = residuals.margin(hypothesis, model.fitted)
    if best is None:
        return model if margin > 0 else _refitted(batch, model, others)
    if best.margin > margin + _MIN_IMPROVEMENT and not best.kind == hypothesis.kind == "bias":
        return _refitted(batch, model, (*others, best))
    return model


def _refitted(batch: Batch, model: Model, hypotheses: tuple[Hypothesis, ...]) -> Model:
    """Solve with other hypotheses, from the values that the model has."""
    old = {parameter for hypothesis in model.hypotheses for parameter in hypothesis.parameters}
    parameters = [parameter for parameter in model.fitted.parameters if parameter not in old]
    parameters += [parameter for hypothesis in hypotheses for parameter in hypothesis.parameters]
    known = dict(zip(model.fitted.parameters, model.fitted.values, strict=True))
    values = np.array([known.get(*pair) for pair in zip(parameters, priors(parameters), strict=True)])
    fitted = batch.solve(batch.linearise(parameters, values), model.used / batch.measurements.sigmas)
    return _edited(batch, _with_durations(batch, Model(fitted, model.used, hypotheses)))


def _with_durations(batch: Batch, model: Model) -> Model:
    """Give each unlisted burn that is along one of the thrusters the duration that this thruster would need for it.

    An electric burn lasts long enough to contain measurements, which an impulse would not fit.
    """
    mass_kg = batch.arc.log.mass_kg
    parameters = list(model.fitted.parameters)
    hypotheses = list(model.hypotheses)
    for k, hypothesis in enumerate(hypotheses):
        if hypothesis.kind != "burn":
            continue
        first = parameters.index(hypothesis.parameters[0])
        columns = slice(first, first + len(hypothesis.parameters))
        delta_v_mps = model.fitted.values[columns][1:]
        size_mps = float(np.linalg.norm(delta_v_mps))
        along = [t for t in batch.arc.scenario.thrusters if can_point_along(t, delta_v_mps, _ALONG_THRUSTER_DEG)]
        duration_s = max(mass_kg * size_mps / max((thruster.thrust_n for thruster in along), default=np.inf), IMPULSE_S)
        old = hypothesis.parameters[1]
        assert old.spans is not None
        start_s, end_s = old.spans[0, :2]
        if abs(duration_s - (end_s - start_s)) > _SAME_DURATION_S:
            parameters[columns] = burn_parameters((start_s + end_s) / 2, duration_s, old.sigma, mass_kg)
            hypotheses[k] = replace(hypothesis, parameters=parameters[columns])
    if tuple(hypotheses) == model.hypotheses:
        return model
    return Model(batch.linearise(parameters, model.fitted.values), model.used, tuple(hypotheses))


def _edited(batch: Batch, model: Model) -> Model:
    """Solve and choose the outliers in turn, until they stay the same. One that was rejected may come back."""
    measurements = batch.measurements
    fitted = model.fitted
    used = model.used
    for _ in range(_MAX_EDITS):
        fitted = batch.solve(fitted, used / measurements.sigmas)
        before = used
        used = inliers(measurements, fitted.residuals)
        if (used == before).all():
            break
    return replace(model, fitted=fitted, used=used)
