"""Time is dealt into folds, so that whatever scores a frame can be fitted without it."""

import torch
from torch import Tensor

from harmonica_calibrate.numerics.extension import Extension

SEGMENT_FRAMES = 128
FOLDS = 5  # of short segments, so that leaving a fold out makes no hole in the angles


def fold_of(frames: Tensor) -> Tensor:
    return frames // SEGMENT_FRAMES % FOLDS


def pad_to_folds(series: Tensor) -> Tensor:
    """Zeros are added until every fold is as long as the others."""
    return torch.cat([series, series.new_zeros(-len(series) % (FOLDS * SEGMENT_FRAMES), *series.shape[1:])])


def by_fold(series: Tensor) -> Tensor:
    """(frames, values) as (folds, frames of a fold, values)."""
    return torch.unflatten(series, 0, (-1, FOLDS, SEGMENT_FRAMES)).transpose(0, 1).flatten(1, 2)


def blocks_by_fold(extension: Extension) -> Tensor:
    """(folds, blocks of a fold), in the order of `by_fold`."""
    return (
        extension.blocks.view(-1, FOLDS, SEGMENT_FRAMES // extension.block_frames).transpose(0, 1).flatten(1)
    )


def leave_each_out(sums: Tensor, with_whole: bool = False) -> Tensor:
    """From each fold's sum, the sum over the other folds; and `with_whole`, last, the sum over all."""
    whole = sums.sum(0, keepdim=True)
    return torch.cat([whole - sums, whole]) if with_whole else whole - sums
