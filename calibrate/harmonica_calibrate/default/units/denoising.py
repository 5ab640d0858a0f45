"""Shrinks fitted waveforms towards zero wherever they hold little more than their estimation noise.

Peeling subtracts a waveform's noise along with it, at every spike, and that can cost more than it gains.
Most of the noise lies in times, frequencies and spatial directions that the unit never reaches.
"""

import torch
from torch import Tensor

WINDOW_FRAMES, HOP_FRAMES = 16, 8
NEIGHBOURS = 4  # spatial directions on either side, over which power is averaged
NOISE_MARGIN = 3.5  # a waveform left a little short does less harm than noise does


def denoise(shapes: Tensor, errors: Tensor, residual: Tensor, frame_count: Tensor) -> Tensor:
    """Wiener-filter (..., frames, components), whose noise has the residual's power times `errors`."""
    window, (length, width) = torch.hann_window(WINDOW_FRAMES, device=shapes.device), shapes.shape[-2:]
    variances, directions = _noise_by_frequency(residual, window, frame_count)
    series = shapes.reshape(-1, length, width).mT.flatten(0, 1)
    spectra = torch.stft(
        series, WINDOW_FRAMES, HOP_FRAMES, window=window, pad_mode="constant", return_complex=True
    )
    times = spectra.shape[2]

    # (frequencies, shapes x times, directions)
    rotated = spectra.unflatten(0, (-1, width)).permute(2, 0, 3, 1).flatten(1, 2) @ directions
    noise = variances[:, None] * errors.flatten().repeat_interleave(times)[:, None]
    index = torch.arange(width, device=shapes.device)
    near = ((index[:, None] - index).abs() <= NEIGHBOURS).float()
    power = ((rotated.real.square() + rotated.imag.square()) / noise) @ (near / near.sum(0))
    kept = rotated * (1 - NOISE_MARGIN / power.clamp(min=NOISE_MARGIN))

    spectra = (kept @ directions.mH).unflatten(1, (-1, times)).permute(1, 3, 0, 2).flatten(0, 1)
    series = torch.istft(spectra, WINDOW_FRAMES, HOP_FRAMES, window=window, length=length)
    return series.reshape(-1, width, length).mT.reshape(shapes.shape)


def _noise_by_frequency(residual: Tensor, window: Tensor, frame_count: Tensor) -> tuple[Tensor, Tensor]:
    """The residual's principal spatial directions at each frequency, and its power along them."""
    pieces = residual.unflatten(0, (-1, WINDOW_FRAMES)) * window[:, None]
    spectra = torch.fft.rfft(pieces, dim=1).transpose(0, 1)
    variances, directions = torch.linalg.eigh(spectra.mH @ spectra * (WINDOW_FRAMES / frame_count))
    return variances.clamp(min=1e-7 * variances.max()), directions
