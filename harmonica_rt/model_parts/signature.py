"""How a grid's muscle looks to the outputs, which count nothing else."""

from dataclasses import dataclass

import numpy as np

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.model_parts.frames import FRAME_RATE_HZ

EMPHASIS = 0.95  # of the last frame, taken off each; fatigue and artefacts lie more in what that removes
SWAY_HZ = 25.0  # a cable moves below this
MOST_COMPONENTS = 40
EVENED_COMPONENTS = 4  # so many of the strongest count about alike, or interference could hide in the first
FEWEST_PATTERNS, MOST_PATTERNS = 3, 8  # that can be foreign; between these, a third of the muscle's own
NOISE_QUANTILE = 0.1  # of the components' powers; the faintest hold only the electrodes' noise
NOISE_CORRELATION = 0.62  # from one frame to the next, of white noise that has passed the band-pass
FLAT_SHARE = 0.3
FLOOR_MARGIN = 1.8  # over the mean power at rest, which a single block often passes


@dataclass(frozen=True, eq=False)
class Signature:
    """Band-passed frames x have the components z = sos(x @ patterns), and are measured as z @ view."""

    sos: Doubles
    patterns: Floats  # (channels, components), orthonormal
    powers: Doubles  # by component, falling
    noise: float  # each component's power at rest
    view: Floats  # (components, channels)
    floors: Doubles  # by channel: a measured power under this is rest
    top_powers: Doubles  # and at the top effort
    maps: Floats  # (maps, channels): how the power lay over the grid in calibration; none if not known
    foreign_patterns: int  # that can be turned down at once
    subtracts_noise: bool = True  # where it has risen; a muscle that is itself like noise forbids that
    usual_misfit: float = 0.0  # of the calibration itself to those maps
    usual_foreign_ratio: float = 2.0  # of what was turned down to what was left; by default a real forearm's

    @property
    def is_plain(self) -> bool:
        return np.array_equal(self.view, self.patterns.T)

    @property
    def is_flat(self) -> bool:
        """Whether, but for its two strongest patterns, the muscle fills all alike, as noise does."""
        count = len(self.powers)
        return bool(
            count < 8 or self.powers[-(count // 4) :].mean() > FLAT_SHARE * self.powers[2 : count // 2].mean()
        )


def output_filter(emphasis: float) -> Doubles:
    """A second-order Butterworth high-pass, and the emphasis."""
    k = np.tan(np.pi * SWAY_HZ / FRAME_RATE_HZ)
    high_pass = np.array([1, -2, 1, 1 + 2**0.5 * k + k * k, 2 * (k * k - 1), 1 - 2**0.5 * k + k * k])
    return np.array([high_pass / high_pass[3], [1, -emphasis, 0, 1, 0, 0]])


def signature_of(covariance: Doubles, emphasis: float, *, is_plain: bool = False) -> Signature:
    """From the channels' covariance after `output_filter`. A plain one measures each channel as it is.

    Else the view leaves out what all channels share, and evens out the strongest components.
    """
    powers, patterns = (each[..., ::-1] for each in np.linalg.eigh(covariance))
    noise = max(float(np.quantile(powers, NOISE_QUANTILE)), 1e-7 * powers[0], 1e-300)
    powers, patterns = powers[:MOST_COMPONENTS].clip(noise / 10), patterns[:, :MOST_COMPONENTS]
    view = patterns.T
    if not is_plain:
        view = view / np.sqrt(1 + powers / powers[min(EVENED_COMPONENTS, len(powers) // 4)])[:, None]
        view -= view.mean(axis=1, keepdims=True)
    top_powers = powers @ view**2
    foreign_patterns = np.clip(np.count_nonzero(powers > 2 * noise) // 3, FEWEST_PATTERNS, MOST_PATTERNS)
    return Signature(
        sos=output_filter(emphasis),
        patterns=patterns.astype(np.float32),
        powers=powers,
        noise=noise,
        view=view.astype(np.float32),
        floors=np.minimum(FLOOR_MARGIN * noise * (view**2).sum(axis=0), 0.5 * top_powers),
        top_powers=top_powers,
        maps=np.zeros((0, len(covariance)), np.float32),
        foreign_patterns=min(int(foreign_patterns), len(powers) // 2),
    )


def emphasised(covariance: Doubles, powers: Floats) -> Doubles:
    """The covariance after the emphasis, where only the channels' `powers` after it are known."""
    noise = max(float(np.quantile(np.linalg.eigvalsh(covariance), NOISE_QUANTILE)), 0.0)
    risen = noise * (1 + EMPHASIS**2 - 2 * EMPHASIS * NOISE_CORRELATION)
    muscle = covariance - noise * np.eye(len(powers))
    gain = max(powers.mean() - risen, 0.1 * powers.mean()) / (muscle.diagonal().mean() + 1e-300)
    return np.asarray(gain * muscle + risen * np.eye(len(powers)))
