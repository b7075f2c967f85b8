"""Unpadded convolutions over images that are mostly blank, without computing the blank rows.

A thresholded spectrum is zero at most frequencies, and every stretch of zeros gives the same output. So the images
are stacked into a tall one whose long blank stretches are cut short, and each output row is looked up in its result.
That halves the time of the wavelet CNN's whole training stage.
"""

from collections.abc import Callable

import torch
from torch import Tensor, nn

#: The CPU takes the tall image in strips that fit its cache, each of which gives this many output rows.
STRIP_ROWS = 128
#: The output rows are padded to a multiple of this, since each new shape makes oneDNN or cuDNN plan afresh.
ROUND_ROWS = 16


def without_blank_rows(layers: Callable[[Tensor], Tensor], images: Tensor, reach: int, stride: int) -> Tensor:
    """Compute `layers(images)` for (n, 1, height, width) images, without the work on their blank rows.

    The result is (n, channels, rows, columns), in channels-last layout. Row i of the output of `layers` must depend
    only on the `reach` input rows that start at row `stride` x i.
    """
    n, _, height, width = images.shape
    rows, overlap = (height - reach) // stride + 1, -(-reach // stride) - 1
    # A band is `stride` input rows. An output row reads one band and the `overlap` bands before it.
    bands = nn.functional.pad(images[:, 0], (0, 0, 0, (rows + overlap) * stride - height)).reshape(-1, stride * width)
    kept = nn.functional.pad(bands.any(dim=1), (overlap, 0)).unfold(0, overlap + 1, 1).any(dim=1)
    # Output row 0 of the tall image reads only blank bands, and stands for every row that does.
    source = (kept.cumsum(0) * kept).view(n, -1)[:, overlap:]
    needed = 1 + int(kept.sum())
    total = -(-needed // ROUND_ROWS) * ROUND_ROWS
    tall = nn.functional.pad(bands[kept], (0, 0, overlap + 1, total - needed))
    step = STRIP_ROWS if images.is_cpu else total
    strips = (tall[first : first + step + overlap].view(1, -1, width, 1) for first in range(0, total, step))
    outputs = torch.cat([layers(strip.permute(0, 3, 1, 2))[0].permute(1, 2, 0) for strip in strips])
    return outputs.index_select(0, source.flatten()).unflatten(0, (n, rows)).permute(0, 3, 1, 2)
