"""The training loop that the networks share."""

import copy
import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.optim.adamw import adamw

from wattahead.models.estimators.base import Settings
from wattahead.models.observer import report_loss

_BATCH = 128
# Neighbouring origins nearly repeat each other, so an epoch draws no more than this many anew.
_EPOCH_ROWS = 3200
# The weights that count are a running mean over about this many updates, which evens out the
# noise of single batches.
_AVERAGED_UPDATES = 30
# A smaller relative fall of the validation loss does not restart the patience.
_LEAST_GAIN = 0.003


def masked_mse(predicted: Tensor, wanted: Tensor) -> Tensor:
    """Mean squared error over the entries of `wanted` that are not NaN."""
    seen = ~wanted.isnan()
    return ((predicted - wanted.nan_to_num()) * seen).square().sum() / seen.sum().clamp(min=1)


class _AveragedAdamW:
    """AdamW on one network, with a running mean of its weights in another.

    Torch's optimiser classes import its compiler, which takes seconds, and its function does not.
    """

    def __init__(self, network: nn.Module, mean: nn.Module, settings: Settings) -> None:
        self._weights: list[Tensor] = list(network.parameters())
        self._means = list(mean.parameters())
        self._moments = [[torch.zeros_like(each) for each in self._weights] for _ in range(2)]
        self._steps = [torch.zeros((), device=each.device) for each in self._weights]
        self._settings, self._updates = settings, 0

    def step(self, loss: Tensor) -> None:
        gradients = list(torch.autograd.grad(loss, self._weights))
        with torch.no_grad():
            adamw(
                self._weights,
                gradients,
                exp_avgs=self._moments[0],
                exp_avg_sqs=self._moments[1],
                max_exp_avg_sqs=[],
                state_steps=self._steps,
                fused=True,
                # Dividing by this clips the gradient to a norm of 1.
                grad_scale=nn.utils.get_total_norm(gradients).clamp(min=1),
                lr=self._settings.learning_rate,
                weight_decay=self._settings.weight_decay,
                beta1=0.9,
                beta2=0.999,
                eps=1e-8,
                amsgrad=False,
                maximize=False,
            )
            self._updates += 1
            share = 1 / min(1 + self._updates / 4, _AVERAGED_UPDATES)
            for mean, weights in zip(self._means, self._weights, strict=True):
                mean.lerp_(weights, share)


def train_network(
    network: nn.Module,
    train: Sequence[Tensor],
    validation: Sequence[Tensor] | None,
    settings: Settings,
) -> dict[str, list]:
    """Fit with Adam until the validation loss stops falling, and keep the best weights.

    Each data set is the network's inputs followed by the wanted output. Returns the loss curves.
    With no validation data it runs every epoch.
    """
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    mean = copy.deepcopy(network).to(device).eval()
    optimiser = _AveragedAdamW(network.to(device).train(), mean, settings)
    *inputs, wanted = (tensor.to(device) for tensor in train)
    *validation_inputs, validation_wanted = (tensor.to(device) for tensor in validation or train)
    order = torch.Generator().manual_seed(settings.seed)
    curves: dict[str, list] = {"train_loss": [], "validation_loss": []}
    best_weights, loss_to_beat, last_gain = mean.state_dict(), math.inf, 0
    for epoch in range(settings.max_epochs):
        total, rows = 0.0, torch.randperm(len(wanted), generator=order)[:_EPOCH_ROWS]
        for batch in rows.split(_BATCH):
            loss = masked_mse(network(*(tensor[batch] for tensor in inputs)), wanted[batch])
            optimiser.step(loss)
            total += loss.item() * len(batch)
        if validation is None:
            continue
        with torch.no_grad():
            validation_loss = masked_mse(mean(*validation_inputs), validation_wanted).item()
        if validation_loss < min(curves["validation_loss"], default=math.inf):
            best_weights = copy.deepcopy(mean.state_dict())
        curves["train_loss"].append(total / len(rows))
        curves["validation_loss"].append(validation_loss)
        for curve, losses in curves.items():
            report_loss(curve, losses[-1])
        if validation_loss < loss_to_beat:
            loss_to_beat, last_gain = (1 - _LEAST_GAIN) * validation_loss, epoch
        elif epoch - last_gain >= settings.patience:
            break
    network.load_state_dict(best_weights)
    network.cpu()
    return curves
