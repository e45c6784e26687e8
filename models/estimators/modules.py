"""The networks as torch modules, for training. Their estimators run the weights with NumPy."""

from torch import Tensor, nn


def feed_forward(input_size: int, horizon_steps: int, dropout: float) -> nn.Module:
    return nn.Sequential(
        *(nn.Linear(input_size, 300), nn.ReLU(), nn.Dropout(dropout)),
        *(nn.Linear(300, 300), nn.ReLU(), nn.Dropout(dropout)),
        nn.Linear(300, horizon_steps),
    )


class EncoderHead(nn.Module):
    def __init__(self, predictors: int, dropout: float, width: int = 32) -> None:
        super().__init__()
        self.encoder = nn.LSTM(2, width, batch_first=True)
        self.mix = nn.Linear(predictors, width)
        self.head = nn.Sequential(nn.ReLU(), nn.Dropout(dropout), nn.Linear(width, 1))

    def forward(self, predictors: Tensor, past: Tensor) -> Tensor:
        _, (state, _) = self.encoder(past)
        return self.head(self.mix(predictors) + state[0][:, None]).squeeze(-1)
