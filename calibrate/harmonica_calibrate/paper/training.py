"""Algorithm 1 of the paper: the extraction of one source."""

import torch
from torch import Tensor

from harmonica_calibrate.paper import losses
from harmonica_calibrate.paper.compensator import Additive, Compensator, Woodbury
from harmonica_calibrate.paper.detection import LEAST_DETECTED_SPIKES, detect
from harmonica_calibrate.paper.settings import PaperSettings
from harmonica_calibrate.paper.source import Filters, Mixture

NULL_SAMPLES = 1000
MAX_GRADIENT_NORM = 0.1  # the compensator's


@torch.enable_grad()
def train(mixture: Mixture, start: Tensor, settings: PaperSettings, generator: torch.Generator) -> Filters:
    """Alternate independence and compensation steps until no more spikes are gained."""
    trainer = _Trainer(mixture, start, settings, generator)
    shortest_interval = torch.inf
    most_spikes = 0
    improved_at = 0
    for epoch in range(settings.epochs):
        trainer.independence_step(epoch >= settings.warmup_epochs)
        if epoch < settings.warmup_epochs:
            continue
        if (epoch - settings.warmup_epochs) % settings.refit_epochs == 0:
            with torch.no_grad():
                spikes = detect(trainer.filters.source(mixture), mixture.rate_hz).spikes
            if len(spikes) < LEAST_DETECTED_SPIKES:
                break
            # The median interval hardly changes when a period with no spikes is filled, so count them too.
            interval = float(spikes.diff().median())
            if interval < shortest_interval or len(spikes) > most_spikes:
                shortest_interval = min(interval, shortest_interval)
                most_spikes = max(len(spikes), most_spikes)
                improved_at = epoch
            elif epoch - improved_at >= settings.patience_epochs:
                break
        trainer.compensation_step(spikes)
    for tensor in (trainer.filters.w, *trainer.filters.compensator.parameters):
        tensor.requires_grad_(False)
    return trainer.filters


def sample_frames(spikes: Tensor, frames: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
    """A random half of the spikes, and random frames that are not spikes."""
    count = len(spikes)
    device = spikes.device
    chosen = spikes[torch.randperm(count, generator=generator, device=device)[: count // 2]]
    nulls = torch.randint(frames - count, (NULL_SAMPLES,), generator=generator, device=device)
    # The nth frame that is no spike lies as many frames past n as there are spikes before it.
    return chosen, nulls + torch.searchsorted(spikes - torch.arange(count, device=device), nulls, right=True)


class _Trainer:
    def __init__(
        self, mixture: Mixture, start: Tensor, settings: PaperSettings, generator: torch.Generator
    ) -> None:
        self._mixture, self._settings, self._generator = mixture, settings, generator
        self._columns = mixture.whitened.T.contiguous()
        compensator: Compensator = (
            Woodbury(mixture.context, len(start), settings.rank, generator)
            if settings.transform == "woodbury"
            else Additive(mixture.context, len(start), generator)
        )
        self.filters = Filters(start.clone().requires_grad_(), compensator)
        separator_group = {"params": [self.filters.w], "lr": settings.separator_step}
        weights = [each.requires_grad_() for each in compensator.parameters]
        compensator_group = {"params": weights, "lr": settings.compensator_step}
        self._optimiser = torch.optim.RMSprop([separator_group, compensator_group])

    def independence_step(self, is_warmed_up: bool) -> None:
        """Decoupled, the compensator is switched off, so that only w learns."""
        coupled = self._settings.coupled and is_warmed_up
        source = self.filters.source(self._mixture, True) if coupled else self.filters.w @ self._columns
        self._descend(losses.independence(source, self._settings.exponent))

    def compensation_step(self, spikes: Tensor) -> None:
        """Decoupled, w is detached, so that only the compensator learns."""
        w = self.filters.w if self._settings.coupled else self.filters.w.detach()
        filters = Filters(w, self.filters.compensator)
        if self._settings.loss != "gmm":
            self._descend(losses.CONTRASTS[self._settings.loss](filters.source(self._mixture, dropout=True)))
            return
        chosen, nulls = sample_frames(spikes, len(self._mixture.whitened), self._generator)
        frames = torch.cat([chosen, nulls])
        half = len(chosen)
        x = self._mixture.whitened.index_select(0, frames)
        source = filters.training_source(x, self._mixture.context[frames])
        self._descend(losses.stationarity(source[:half], source[half:], x[half:] @ w))

    def _descend(self, loss: Tensor) -> None:
        """RMSprop skips the parameters that have no gradient."""
        self._optimiser.zero_grad()
        torch.autograd.backward(loss)
        if reached := [p for p in self.filters.compensator.parameters if p.grad is not None]:
            torch.nn.utils.clip_grad_norm_(reached, MAX_GRADIENT_NORM)
        self._optimiser.step()
