"""Chooses a file's targets, and puts them on the EMG's clock."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from harmonica_rt.arrays import Floats
from harmonica_rt.errors import InputError
from harmonica_rt.formats import choose
from harmonica_rt.formats.choose import Pick
from harmonica_rt.formats.contents import Track
from harmonica_rt.formats.joining.angle import AngleJoiner
from harmonica_rt.formats.session import TARGETS
from harmonica_rt.readout import check_target_names, name_from_label, split_target_names


def target_picks(text: str | None, tracks: Sequence[Track], default: Track) -> dict[str, Pick]:
    """One column for each name. Without `text`, those of a session."""
    if (text or "").casefold() == "none":
        return {}
    if text is None:
        own = (track for track in tracks if track.name.startswith(TARGETS) and len(track.columns) == 1)
        return {track.name.removeprefix(TARGETS): Pick(track, [0]) for track in own}
    names: list[str] = []
    picks = []
    for name, item in split_target_names(text):
        found = [
            Pick(track, [at])
            for track, places in choose.named(item, tracks, lambda: default)
            for at in places
        ]
        if name and len(found) > 1:
            raise InputError(f"The target {name!r} names {len(found)} columns. Give it one, as in {name}=64.")
        for pick in found:
            whole_track = pick.track.name.rpartition("/")[2] if len(pick.track.columns) == 1 else ""
            names.append(name or name_from_label(pick.columns[0].label or whole_track, len(names)))
            picks.append(pick)
    check_target_names(names)
    return dict(zip(names, picks, strict=True))


def join_targets(picks: Mapping[str, Pick], joiner: AngleJoiner) -> Callable[[range], dict[str, Floats]]:
    """They are timed as an angle would be, but the options for the angle do not move them."""
    joiner, readers = replace(joiner, rate_hz=None, offset_s=None, dates_s=None, notes=[]), {}
    for name, pick in picks.items():
        try:
            readers[name] = joiner.join(pick, may_wrap=False).read
        except InputError as error:
            raise InputError(
                f"The target {pick} cannot be put on the EMG's clock. Give one with a value for each EMG "
                "sample, or with a rate or times that overlap the EMG's; or pass --target none."
            ) from error
    return lambda rows: {name: read(rows)[:, 0] for name, read in readers.items()}
