"""The probability that a peak is a spike, given its height and the peaks before it.

A unit fires as a renewal process. Which earlier peak was its last spike is uncertain, so a few guesses are
kept with their weights (the forward recursion of a hidden Markov model). Each has its own current interval.
"""

import math

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.kernels.compiled import compiled, compiled_step

GUESSES = 8
IRREGULAR_SHARE = 0.1  # of intervals that follow no rhythm: recruitment, pauses and missed spikes
ADAPTATION = 0.25  # how far one interval moves the current one
LONGEST_SILENCE = 20.0  # intervals; after that a spike gets no less likely
NEGLIGIBLE_WEIGHT = 1e-3
TIME, WEIGHT, INTERVAL = range(3)


@compiled
def forget(guesses: Doubles, now: float, interval: float) -> None:
    """Start `guesses`, (3, GUESSES), from a unit that has been silent for a while."""
    guesses[TIME], guesses[WEIGHT], guesses[INTERVAL] = now - 2 * interval, 0.0, interval
    guesses[WEIGHT, 0] = 1.0


@compiled_step
def weigh_peak(
    guesses: Doubles, now: float, log_odds: float, interval: float, spread: float, refractory: float
) -> float:
    """The probability of a spike at `now`, which has `log_odds` if timing is ignored. Updates `guesses`."""
    firing, silent, next_interval, weakest, least = 0.0, 0.0, 0.0, 0, np.inf
    for g in range(GUESSES):
        weight, current = guesses[WEIGHT, g], guesses[INTERVAL, g]
        elapsed = min(now - guesses[TIME, g], LONGEST_SILENCE * current)
        survival = 0.0
        if weight > 0:
            # Regular intervals are log-normal. The others have a heavy tail, so silence predicts silence.
            lateness, tail = math.log(elapsed / current), 1 / (1 + elapsed / (2 * current))
            survival = (1 - IRREGULAR_SHARE) * 0.5 * math.erfc(lateness / spread / math.sqrt(2))
            survival += IRREGULAR_SHARE * tail
            if elapsed >= refractory:
                regular = math.exp(-0.5 * (lateness / spread) ** 2) / (
                    math.sqrt(2 * math.pi) * spread * elapsed
                )
                density = (1 - IRREGULAR_SHARE) * regular + IRREGULAR_SHARE * tail**2 / (2 * current)
                firing += weight * density
                next_interval += (
                    weight * density * current * math.exp(ADAPTATION * min(max(lateness, -0.5), 0.5))
                )
        silent += weight * survival
        if weight * survival < least:
            weakest, least = g, weight * survival
    spike = firing * interval * math.exp(min(log_odds, 30.0))
    probability = spike / (spike + silent)
    if probability > least / (spike + silent):
        for g in range(GUESSES):
            weight = guesses[WEIGHT, g] / (spike + silent)
            guesses[WEIGHT, g] = weight if weight > NEGLIGIBLE_WEIGHT else 0.0
        guesses[TIME, weakest], guesses[WEIGHT, weakest] = now, probability
        guesses[INTERVAL, weakest] = min(max(next_interval / firing, 0.3 * interval), 3 * interval)
    return probability
