"""Train the quantile network."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

from wattahead.features.covariates import Covariates
from wattahead.features.windows import Timeline
from wattahead.models.observer import report_loss
from wattahead.models.weather.base import KNOT_SHARES, KNOTS
from wattahead.models.weather.network import (
    MEMBERS,
    Layers,
    QuantileNetwork,
    folds,
    network_inputs,
    solar_days,
)

_WIDTH, _BATCH, _LEARNING_RATE = 96, 96, 4e-3
_UPDATES_A_DAY, _UPDATE_RANGE = 3, (150, 1000)
_BETAS = (0.9, 0.999)
_REPORTS = 15
_NEGLIGIBLE = 1e-12
# The weight decay for a year of data. It grows as the history shortens, and leaves the prior.
_YEAR_DECAY = 4.5
_LEVEL_DAYS = 7
# A plant's level may drift this far, as a logarithm, before that is taken for a change of the plant
# and not for the season.
_LEVEL_TOLERANCE = 0.12


def fit_network(
    timeline: Timeline, variables: list[str], steps: np.ndarray, seed: int
) -> tuple[QuantileNetwork | None, list[float]]:
    """A network for the timeline's power at `steps`, and its loss curve.

    There is none if those steps have no usable weather.
    """
    end_s = timeline.seconds[steps[-1]] + 1
    steps = steps[timeline.active[steps] & ~np.isnan(timeline.power_kw[steps])]
    power_kw, reference_kw = timeline.power_kw[steps], timeline.reference_kw(steps)
    covariates = Covariates.fitted(timeline, variables, steps, power_kw / reference_kw)
    if covariates is None:
        return None, []
    inputs, prior_inputs = network_inputs(covariates, timeline, steps, timeline.seconds[steps])
    rows = ~np.isnan(inputs).any(axis=1)
    steps, power_kw, reference_kw = steps[rows], power_kw[rows], reference_kw[rows]
    inputs, prior_inputs, day = inputs[rows], prior_inputs[rows], solar_days(timeline, steps)
    day -= day[0]

    # The network learns the plant at one level, or it would take a dirty winter for cold weather.
    level = np.ones(len(steps))
    for _ in range(2):
        prior = np.linalg.lstsq(prior_inputs * (level * reference_kw)[:, None], power_kw)[0]
        if timeline.target.solar:
            level = _level(day, power_kw, np.maximum(prior_inputs @ prior, 0.02) * reference_kw)
    wanted = power_kw / (level * reference_kw) - prior_inputs @ prior
    weights = level * reference_kw / reference_kw.mean() * _relevance(day[-1] - day)
    days = len(np.unique(day))
    layers, losses = _train(inputs, wanted, weights, folds(timeline, steps), days, seed)
    network = QuantileNetwork(covariates, prior, layers, end_s, last_level=float(level[-1]))

    modelled_kw = level * network.band_kw(timeline, steps, timeline.seconds[steps])[0]
    measured, modelled = (np.bincount(day, kw)[np.unique(day)] for kw in (power_kw, modelled_kw))
    daily_error = np.std(measured - modelled) / (np.abs(modelled).mean() + 1e-9)
    return replace(network, daily_error=max(float(daily_error), 0.01)), losses


def _relevance(age_days: np.ndarray) -> np.ndarray:
    """Weights with a mean of 1, which favour the last weeks and the coming season of past years."""
    to_coming_season_days = (age_days + 15 + 182) % 365 - 182
    weights = 1 + 2 * np.exp(-age_days / 45) + 2 * np.exp(-((to_coming_season_days / 50) ** 2))
    return weights / weights.mean()


def _level(day: np.ndarray, measured_kw: np.ndarray, modelled_kw: np.ndarray) -> np.ndarray:
    """At each step, how far the plant's output in the weeks around it lay from the model."""
    measured, modelled = (
        gaussian_filter1d(np.bincount(day, kw), _LEVEL_DAYS, mode="constant")
        for kw in (np.maximum(measured_kw, 0), modelled_kw)
    )
    prior = 0.05 * modelled.max()
    logs = np.log((measured + prior) / (modelled + prior))
    return np.exp(logs - np.clip(logs, -_LEVEL_TOLERANCE, _LEVEL_TOLERANCE))[day]


def _train(
    inputs: np.ndarray,
    wanted: np.ndarray,
    weights: np.ndarray,
    fold: np.ndarray,
    days: int,
    seed: int,
) -> tuple[Layers, list[float]]:
    """Train all members at once with AdamW, for a fixed number of updates.

    The networks are so small that NumPy is quicker than torch, and it needs no further package.
    """
    rng, sizes = np.random.default_rng(seed), [inputs.shape[1], _WIDTH, _WIDTH, len(KNOTS)]
    values, gradient, momentum, variance = np.zeros((4, _parameter_count(sizes)), np.float32)
    layers, gradients = _layers_in(values, sizes), _layers_in(gradient, sizes)
    for matrix, _ in layers:
        matrix[:] = rng.normal(0, matrix.shape[1] ** -0.5, matrix.shape)
    # Each member starts as the prior with a band of constant width.
    layers[-1][0][:] *= 0.1
    layers[-1][1][:] = np.quantile(wanted, KNOTS)

    updates = int(np.clip(_UPDATES_A_DAY * days, *_UPDATE_RANGE))
    own_rows = [
        np.flatnonzero((fold != member) | (fold == member).all()) for member in range(MEMBERS)
    ]
    batches = np.stack([rng.choice(rows, (updates, _BATCH)) for rows in own_rows], axis=1)
    rates, decay = _learning_rates(updates), float(_YEAR_DECAY * np.sqrt(365 / days))
    wanted, weights, losses = wanted.astype(np.float32), weights.astype(np.float32), []
    for stage in np.array_split(np.arange(updates), _REPORTS):
        total = 0.0
        for update in stage.tolist():
            rows, rate = batches[update], rates[update]
            total += _backpropagate(layers, gradients, inputs[rows], wanted[rows], weights[rows])
            for matrix, _ in layers:
                matrix *= 1 - rate * decay
            momentum += (1 - _BETAS[0]) * (gradient - momentum)
            variance += (1 - _BETAS[1]) * (gradient * gradient - variance)
            first, second = (1 - beta ** (update + 1) for beta in _BETAS)
            values -= rate * second**0.5 / first * momentum / (np.sqrt(variance) + 1e-8)
        losses.append(total / len(stage))
        # Idle units decay towards subnormal numbers, which would slow the CPU tenfold.
        for each in (values, momentum):
            each[np.abs(each) < _NEGLIGIBLE] = 0
        report_loss("pinball_loss", losses[-1])
    return layers, losses


def _parameter_count(sizes: list[int]) -> int:
    return MEMBERS * sum((inputs + 1) * outputs for inputs, outputs in pairwise(sizes))


def _layers_in(values: np.ndarray, sizes: list[int]) -> Layers:
    """Each layer's weights and biases as views of one vector, which AdamW updates as a whole."""
    shapes = [(MEMBERS, rows, n) for m, n in pairwise(sizes) for rows in (m, 1)]
    parts = np.split(values, np.cumsum(np.prod(shapes, axis=1))[:-1])
    arrays = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
    return list(zip(arrays[::2], arrays[1::2], strict=True))


def _learning_rates(updates: int) -> list[float]:
    """A rise over the first tenth of the updates, and then a fall to zero along a cosine."""
    progress = np.interp((np.arange(updates) + 0.5) / updates, [0, 0.1, 1], [-0.9, 0, 1])
    return (_LEARNING_RATE * (1 + np.cos(np.pi * progress)) / 2).tolist()


def _backpropagate(
    layers: Layers, gradients: Layers, inputs: np.ndarray, wanted: np.ndarray, weights: np.ndarray
) -> float:
    """Return the members' mean pinball loss on a batch, and write its gradient to `gradients`."""
    activations = [inputs]
    for matrix, bias in layers[:-1]:
        activations.append(np.maximum(activations[-1] @ matrix + bias, np.float32(0)))
    errors = activations[-1] @ layers[-1][0] + layers[-1][1] - wanted[..., None]
    slope = ((errors > 0) - KNOTS.astype(np.float32)) * KNOT_SHARES.astype(np.float32)
    slope *= weights[..., None] / weights.size
    loss = float(np.vdot(errors, slope))
    for depth in reversed(range(len(layers))):
        np.matmul(activations[depth].swapaxes(1, 2), slope, out=gradients[depth][0])
        np.sum(slope, axis=1, keepdims=True, out=gradients[depth][1])
        if depth:
            slope = slope @ layers[depth][0].swapaxes(1, 2) * (activations[depth] > 0)
    return loss
