"""The training loop that the networks share."""

import copy
import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from wattahead.models.estimators.base import Settings
from wattahead.models.observer import report_loss

_BATCH = 128


def masked_mse(predicted: Tensor, wanted: Tensor) -> Tensor:
    """Mean squared error over the entries of `wanted` that are not NaN."""
    seen = ~wanted.isnan()
    return ((predicted - wanted.nan_to_num()) * seen).square().sum() / seen.sum().clamp(min=1)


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
    network.to(device)
    *inputs, wanted = (tensor.to(device) for tensor in train)
    *validation_inputs, validation_wanted = (tensor.to(device) for tensor in validation or train)
    optimiser = torch.optim.AdamW(
        network.parameters(), settings.learning_rate, weight_decay=settings.weight_decay
    )
    order = torch.Generator().manual_seed(settings.seed)
    curves: dict[str, list] = {"train_loss": [], "validation_loss": []}
    best_loss, best_epoch, best_weights = math.inf, 0, copy.deepcopy(network.state_dict())
    for epoch in range(settings.max_epochs):
        network.train()
        total = 0.0
        for batch in torch.randperm(len(wanted), generator=order).split(_BATCH):
            optimiser.zero_grad()
            loss = masked_mse(network(*(tensor[batch] for tensor in inputs)), wanted[batch])
            loss.backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()
            total += loss.item() * len(batch)
        if validation is None:
            best_weights = network.state_dict()
            continue
        network.eval()
        with torch.no_grad():
            validation_loss = masked_mse(network(*validation_inputs), validation_wanted).item()
        curves["train_loss"].append(total / len(wanted))
        curves["validation_loss"].append(validation_loss)
        for curve, losses in curves.items():
            report_loss(curve, losses[-1])
        if validation_loss < best_loss:
            best_loss, best_epoch = validation_loss, epoch
            best_weights = copy.deepcopy(network.state_dict())
        elif epoch - best_epoch >= settings.patience:
            break
    network.load_state_dict(best_weights)
    network.cpu()
    return curves
