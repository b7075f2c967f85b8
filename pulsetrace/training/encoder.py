"""The three layers that DeepBeat's autoencoder pretrains and its classifier starts from."""

import torch
from torch import Tensor, nn

from pulsetrace.training.layers import SameConv, as_row, cached_pieces, conv_row, max_pool_row, same_padding

#: The first layer sees (x - CENTRE) * GAIN. The network can represent the same functions, but learns much faster.
CENTRE, GAIN = 0.5, 4.0
CHANNELS = 50


def _pool(x: Tensor, size: int) -> Tensor:
    # Pooling before the ReLU gives the same values for less work.
    return max_pool_row(x, size).relu()


class Encoder(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.conv1 = SameConv(1, 64, 10)
        self.conv2 = SameConv(64, 45, 8)
        self.conv3 = SameConv(45, CHANNELS, 5)

    def forward(self, signals: Tensor) -> Tensor:
        x = torch.cat([self._first_two(piece) for piece in cached_pieces(signals)])
        return _pool(self.conv3(x), 2)  # (batch, 50, 1, 44)

    def _first_two(self, signals: Tensor) -> Tensor:
        kernel = self.conv1.kernel_size[0]
        # Padded before centring, so that the edges are those of Keras.
        padded = (nn.functional.pad(signals, same_padding(signals.shape[1], kernel, 1)) - CENTRE) * GAIN
        x = conv_row(as_row(padded), self.conv1.weight, self.conv1.bias, 1, (0, 0))
        x = _pool(x, 3)  # (batch, 64, 1, 266)
        return _pool(self.conv2(x), 3)  # (batch, 45, 1, 88)
