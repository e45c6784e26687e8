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
    QuantileNetwork,
    folds,
    network_inputs,
    solar_days,
)

_WIDTH, _BATCH, _LEARNING_RATE = 56, 128, 4e-3
_UPDATES_A_DAY, _UPDATE_RANGE = 3, (150, 1000)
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
) -> tuple[list[tuple[np.ndarray, np.ndarray]], list[float]]:
    """Train all members at once, as one batch of matrix products, for a fixed number of updates."""
    import torch

    def tensor(values: np.ndarray) -> torch.Tensor:
        return torch.tensor(values, dtype=torch.float32)

    rng, sizes = np.random.default_rng(seed), [inputs.shape[1], _WIDTH, _WIDTH, len(KNOTS)]
    matrices = [tensor(rng.normal(0, m**-0.5, (MEMBERS, m, n))) for m, n in pairwise(sizes)]
    biases = [torch.zeros(MEMBERS, 1, size) for size in sizes[1:]]
    # Each member starts as the prior with a band of constant width.
    matrices[-1] *= 0.1
    biases[-1] += tensor(np.quantile(wanted, KNOTS))
    for parameter in (*matrices, *biases):
        parameter.requires_grad_()

    updates = int(np.clip(_UPDATES_A_DAY * days, *_UPDATE_RANGE))
    own_rows = [
        np.flatnonzero((fold != member) | (fold == member).all()) for member in range(MEMBERS)
    ]
    batches = torch.tensor(np.stack([rng.choice(rows, (updates, _BATCH)) for rows in own_rows], 1))
    groups = [
        {"params": matrices, "weight_decay": _YEAR_DECAY * np.sqrt(365 / days)},
        {"params": biases, "weight_decay": 0.0},
    ]
    optimiser = torch.optim.AdamW(groups, _LEARNING_RATE, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, _LEARNING_RATE, total_steps=updates, pct_start=0.1, cycle_momentum=False
    )
    x, y, weight, knots, shares = map(tensor, (inputs, wanted, weights, KNOTS, KNOT_SHARES))
    losses = []
    for stage in batches.tensor_split(_REPORTS):
        total = 0.0
        for rows in stage:
            values = x[rows]
            for depth, (matrix, bias) in enumerate(zip(matrices, biases, strict=True)):
                values = torch.baddbmm(bias, values.relu() if depth else values, matrix)
            errors = y[rows][..., None] - values
            loss = ((errors * (knots - (errors < 0).float())) @ shares * weight[rows]).mean()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            schedule.step()
            total += loss.item()
        losses.append(total / len(stage))
        # Idle units decay towards subnormal numbers, which would slow the CPU tenfold.
        moments = [each for state in optimiser.state.values() for each in state.values()]
        for values in (*matrices, *moments):
            values.data[values.abs() < _NEGLIGIBLE] = 0
        report_loss("pinball_loss", losses[-1])
    pairs = zip(matrices, biases, strict=True)
    return [(matrix.detach().numpy(), bias.detach().numpy()) for matrix, bias in pairs], losses
