"""Shrinks fitted waveforms towards zero wherever they hold little more than their estimation noise.

Peeling subtracts a waveform's noise along with it, at every spike, and that can cost more than it gains.
Most of the noise lies in times, frequencies and spatial directions that the unit never reaches.
"""

from dataclasses import replace
from functools import lru_cache

import torch
from torch import Tensor

from harmonica_calibrate.default.units.waveforms import Waveforms
from harmonica_calibrate.numerics.sharing import parts_of, shared_map

SHRINK_WINDOW_FRAMES, SHRINK_HOP_FRAMES = 16, 8
AT_ONCE = 32  # waveforms, which then stay in cache
NEIGHBOUR_DIRECTIONS = 4  # spatial directions on either side, over which power is averaged
SHRINK_MARGIN = 3.5  # a waveform left a little short does less harm than noise does


class Denoiser:
    """For waveforms whose noise is that of one residual."""

    def __init__(self, residual: Tensor, frame_count: Tensor, margin: float = SHRINK_MARGIN) -> None:
        self._margin = margin
        window = torch.hann_window(SHRINK_WINDOW_FRAMES, device=residual.device)
        variances, directions = _noise_by_frequency(residual, window, frame_count)
        real, imaginary = directions.real, directions.imag
        self._rotation = torch.cat([torch.cat([real, imaginary], 2), torch.cat([-imaginary, real], 2)], 1)
        index = torch.arange(residual.shape[1], device=residual.device)
        near = ((index[:, None] - index).abs() <= NEIGHBOUR_DIRECTIONS).float()
        self._averaging = near / near.sum(0) / variances[:, :, None]

    def __call__(self, waveforms: Waveforms) -> Waveforms:
        """Wiener-filtered."""
        errors = waveforms.variances.diagonal(dim1=2, dim2=3).clamp(min=1e-12)  # a term may be 0 throughout
        if not errors.numel():
            return waveforms
        return replace(waveforms, shapes=self._denoised(waveforms.shapes, errors))

    def _denoised(self, shapes: Tensor, errors: Tensor) -> Tensor:
        (length, width), rotation = shapes.shape[-2:], self._rotation
        forward, backward = _short_time_transform(length, shapes.device)

        def filtered(some: Tensor, their: Tensor) -> Tensor:
            # (frequencies, shapes x times, real and imaginary x directions)
            spectra = (forward @ some).view(len(some), len(rotation), -1, 2 * width).transpose(0, 1)
            rotated = (spectra.flatten(1, 2) @ rotation).unflatten(2, (2, width))
            power = (
                torch.addcmul(rotated[:, :, 0].square(), rotated[:, :, 1], rotated[:, :, 1]) @ self._averaging
            )
            least = self._margin * their.repeat_interleave(spectra.shape[2])[:, None]
            rotated *= (1 - least / power.clamp_(min=least))[:, :, None]
            spectra = (rotated.flatten(2) @ rotation.mT).view(spectra.shape).transpose(0, 1)
            return torch.matmul(backward, spectra.reshape(len(some), -1, width))

        each, errors = shapes.reshape(-1, length, width), errors.flatten()
        parts = shared_map(lambda some: filtered(each[some], errors[some]), parts_of(len(each), AT_ONCE))
        return torch.cat(parts).view(shapes.shape)


@lru_cache(8)
def _short_time_transform(length: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """As a matrix, (frequencies x times x real and imaginary, frames), and its least-squares inverse."""
    window = torch.hann_window(SHRINK_WINDOW_FRAMES, device=device)
    impulses = window.new_ones(length).diag()
    spectra = torch.stft(
        impulses, len(window), SHRINK_HOP_FRAMES, window=window, pad_mode="constant", return_complex=True
    )
    weighted = spectra.clone()
    weighted[:, 1:-1] *= 2  # those stand for the negative frequencies too
    forward, backward = (torch.view_as_real(each).flatten(1) for each in (spectra, weighted))
    return forward.T, backward / (forward * backward).sum(1, keepdim=True)


def _noise_by_frequency(residual: Tensor, window: Tensor, frame_count: Tensor) -> tuple[Tensor, Tensor]:
    """The residual's principal spatial directions at each frequency, and its power along them."""
    pieces = residual.unflatten(0, (-1, SHRINK_WINDOW_FRAMES)) * window[:, None]
    spectra = torch.fft.rfft(pieces, dim=1).transpose(0, 1)
    variances, directions = torch.linalg.eigh(spectra.mH @ spectra * (SHRINK_WINDOW_FRAMES / frame_count))
    return variances.clamp(min=1e-7 * variances.max()), directions
