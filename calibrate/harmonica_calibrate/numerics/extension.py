"""Products with the extended signal, which is (frames, lags x channels): delayed copies, lag by lag.

They are convolutions, done by overlap-save, which takes a third of the arithmetic. The transforms are matrix
products too: unlike cuDNN's convolutions, those keep float32's precision on a GPU.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from harmonica_calibrate.numerics.sharing import parts_of, shared_map
from harmonica_calibrate.numerics.transfers import indices

BLOCK_STEPS = 32  # of the lags' spacing
BLOCKS_AT_ONCE, VALUES_AT_ONCE = 128, 1 << 20


class Extension:
    """The signal is 0 before its start, and is read in blocks of `block_frames`."""

    def __init__(self, signal: Tensor, lags: range) -> None:
        self._taps, self._width, self.block_frames = len(lags), signal.shape[1], BLOCK_STEPS * lags.step
        self._transforms = _transforms(len(lags), signal.dtype, signal.device)
        padded = pad(signal, (0, 0, lags[-1], -len(signal) % self.block_frames)).contiguous()
        self._steps = padded.view(-1, lags.step * self._width)
        self.blocks = torch.arange(-(-len(signal) // self.block_frames), device=signal.device)

    def lagged_products(self) -> Tensor:
        """(lags, channels, channels): the sums over frames of x(t) x(t - lag)'."""

        def products(some: slice) -> Tensor:
            windows = self._windows(self.blocks[some])
            later = self._by_frequency(self._transforms.of_block @ windows[self._taps - 1 :])
            return later.mT @ self._by_frequency(self._transforms.of_window @ windows)

        sums = torch.stack(shared_map(products, parts_of(len(self.blocks), BLOCKS_AT_ONCE))).sum(0)
        return (self._transforms.of_taps.T @ sums.flatten(1)).view(-1, self._width, self._width)

    def times(self, matrix: Tensor, blocks: Tensor) -> Tensor:
        """(frames of these blocks, columns of the matrix)"""
        columns = matrix.shape[1]
        kernel = (self._transforms.of_taps @ matrix.reshape(self._taps, -1)).view(-1, self._width, columns)
        product = matrix.new_empty(len(blocks), BLOCK_STEPS, self.block_frames // BLOCK_STEPS * columns)

        def project(some: slice) -> None:
            filtered = self._by_frequency(self._transforms.of_window @ self._windows(blocks[some])) @ kernel
            by_block = filtered.view(len(kernel), -1, product.shape[2]).transpose(0, 1)
            torch.bmm(self._transforms.of_block.T.expand(len(by_block), -1, -1), by_block, out=product[some])

        shared_map(project, parts_of(len(blocks), max(VALUES_AT_ONCE // product[0].numel(), 1)))
        return product.view(-1, columns)

    def _windows(self, blocks: Tensor) -> Tensor:
        """(steps, all else): each block with the steps before it that the lags reach."""
        steps = indices(range(self._taps - 1 + BLOCK_STEPS), blocks.device)
        rows = torch.add(steps[:, None], blocks, alpha=BLOCK_STEPS)
        return self._steps.index_select(0, rows.flatten()).view(len(steps), -1)

    def _by_frequency(self, spectra: Tensor) -> Tensor:
        return spectra.view(len(spectra), -1, self._width)


def lagged_products(signal: Tensor, lags: range) -> Tensor:
    return Extension(signal, lags).lagged_products()


def project_extended(signal: Tensor, lags: range, matrix: Tensor) -> Tensor:
    extension = Extension(signal, lags)
    return extension.times(matrix, extension.blocks)[: len(signal)]


def extended_at(signal: Tensor, lags: range, frames: Tensor) -> Tensor:
    """The extended signal at these frames alone."""
    rows = (frames[..., None] - indices(lags, frames.device)) % len(signal)
    return signal.index_select(0, rows.flatten()).view(*frames.shape, len(lags) * signal.shape[1])


class _Transforms(NamedTuple):
    """The sum of block(t) taps(lag) window(t - lag) is the sum of the products of their three transforms."""

    of_block: Tensor
    of_taps: Tensor
    of_window: Tensor


@lru_cache(32)
def _transforms(taps: int, dtype: torch.dtype, device: torch.device) -> _Transforms:
    """Each frequency has three real rows, as in Gauss's product of complex numbers."""
    size = taps - 1 + BLOCK_STEPS
    spectra = np.fft.rfft(np.eye(size), axis=0)
    real, imaginary = spectra.real, spectra.imag
    # Most frequencies stand for their negative too.
    shares = np.where(2 * np.arange(len(spectra)) % size, 2, 1)[:, None] / size
    matrices = (
        np.concatenate(shares * np.array([real + imaginary, imaginary, -real]))[:, taps - 1 :],
        np.concatenate([real, imaginary - real, real + imaginary])[:, :taps],
        np.concatenate([real + imaginary, real, imaginary]),
    )
    return _Transforms(*(torch.tensor(each, dtype=dtype, device=device) for each in matrices))
