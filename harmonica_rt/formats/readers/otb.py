"""OT Bioelettronica's .otb+ and .otb4 archives. They are read in memory, and patient.xml never is."""

import re
import tarfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, pairwise
from pathlib import Path, PurePosixPath
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml.ElementTree import fromstring

from harmonica_rt.arrays import Floats
from harmonica_rt.columns.roles import Column, Role, describe, role_of
from harmonica_rt.columns.sites import site_in, straight_sites
from harmonica_rt.formats.contents import Contents, Track, read_once
from harmonica_rt.formats.joining.probes import by_own_counters
from harmonica_rt.formats.limits import MAX_METADATA_BYTES, check_parts, check_shape, check_size

_UNSCALED_ADAPTERS = ("AdapterControl", "AdapterQuaternions")
_AUXILIARY_ADAPTERS = (*_UNSCALED_ADAPTERS, "AdapterAux", "AdapterLoadCell", "Direct connection")
_VOLTS_PER_GAIN = {  # the converter's range over the amplifier's gain, by device or adapter
    "QUATTRO": 5 / 150,
    "QUATTROCENTO": 5 / 150,
    "DUE": 5 / 200,
    "DUE+": 3.3 / 202,
    "QUATTRO+": 3.3 / 202,
}
_SAMPLE_TYPES = {2: "<i2", 4: "<i4", 8: "<f8"}


class _Archive:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.members: dict[str, tarfile.TarInfo] = {}
        total_bytes = 0
        with tarfile.open(path) as tar:
            for count, member in enumerate(tar):
                total_bytes += member.size
                check_size(str(path), total_bytes)
                check_parts(count)
                if member.isfile():
                    self.members[PurePosixPath(member.name).name] = member

    def content(self, name: str) -> bytes:
        with tarfile.open(self.path) as tar:
            file = tar.extractfile(self.members[name])
            return file.read() if file else b""

    def xml(self, name: str) -> Element:
        if name not in self.members:
            raise ValueError(f"it lacks {name}")
        check_size(name, self.members[name].size, MAX_METADATA_BYTES)
        root: Element = fromstring(self.content(name))
        return root


@dataclass(frozen=True)
class _Block:
    """Adjacent columns of one member, whose samples are interleaved."""

    member: str
    sample_bytes: int
    width: int  # of the member
    first: int
    columns: Sequence[Column]
    factors: Sequence[float]


def read(path: Path) -> Contents:
    archive = _Archive(path)
    return _otb4(archive) if "Tracks_000.xml" in archive.members else Contents(_otb_plus(archive))


def _track(archive: _Archive, name: str, rate_hz: float, blocks: Sequence[_Block]) -> Track:
    samples = min(archive.members[b.member].size // (b.width * b.sample_bytes) for b in blocks)
    columns = [column for block in blocks for column in block.columns]

    def read_samples() -> Floats:
        values = np.empty((samples, len(columns)), np.float32)
        place = 0
        contents = {member: archive.content(member) for member in {block.member for block in blocks}}
        for b in blocks:
            counts = np.frombuffer(contents[b.member], _SAMPLE_TYPES[b.sample_bytes], samples * b.width)
            own = counts.reshape(samples, b.width)[:, b.first : b.first + len(b.columns)]
            np.multiply(own, b.factors, out=values[:, place : place + len(b.columns)], casting="unsafe")
            place += len(b.columns)
        return values

    return Track(name, samples, columns, read_once(name, samples, len(columns), read_samples), (rate_hz,))


def _otb_plus(archive: _Archive) -> list[Track]:
    names = [PurePosixPath(name) for name in archive.members]
    tracks = [_device_track(archive, name.stem) for name in names if name.suffix == ".sig"]
    if not tracks:
        raise ValueError("it holds no .sig file")
    for name in (name for name in names if name.suffix == ".sip" and f"{name.stem}.pro" in archive.members):
        about = {each.tag.casefold(): each.text or "" for each in archive.xml(f"{name.stem}.pro").iter()}
        column = describe(about.get("description", ""), about.get("unity_of_measurement", ""), "other")
        rate_hz = float(about.get("fsample") or tracks[0].rates_hz[0])
        tracks.append(_track(archive, name.stem, rate_hz, [_Block(name.name, 8, 1, 0, [column], [1.0])]))
    return tracks


def _device_track(archive: _Archive, stem: str) -> Track:
    device = archive.xml(f"{stem}.xml")
    width = int(device.attrib["DeviceTotalChannels"])
    bits = int(device.attrib["ad_bits"])
    check_shape(f"{stem}.sig", 0, width)
    columns, factors = [Column(role="other")] * width, [1.0] * width
    for adapter in device.iter("Adapter"):
        kind = adapter.get("ID", "")
        factor = _millivolts_per_count(device.get("Name", "").split(";")[0], kind, bits)
        for channel in adapter.iter("Channel"):
            index = int(channel.attrib["Index"])
            sensor, description = channel.get("ID", ""), channel.get("Description", "")
            role = _role(f"{sensor} {description}", kind.startswith(_AUXILIARY_ADAPTERS))
            name = sensor if role == "emg" else description or sensor
            parts = channel.get("Muscle"), channel.get("Prefix"), name
            label = " - ".join(part.strip(" -") for part in parts if part)
            if role == "emg":
                label += f" ({index + 1})"
            place = int(adapter.attrib["ChannelStartIndex"]) + index
            columns[place], factors[place] = Column(label, "mV" if factor else "", role), factor or 1.0
    block = _Block(f"{stem}.sig", 2 if bits == 16 else 4, width, 0, columns, factors)
    return _track(archive, stem, float(device.attrib["SampleFrequency"]), [block])


def _role(description: str, auxiliary: bool) -> Role:
    if description.startswith(("GR", "HD")) and not auxiliary:
        return "emg"
    role = role_of(description)
    return "angle" if role == "angle" else "other" if auxiliary or role == "other" else "emg"


def _millivolts_per_count(device: str, adapter: str, bits: int) -> float | None:
    """The vendor's factors. Other readers use others, and so may the live stream."""
    if adapter in _UNSCALED_ADAPTERS:
        return None
    usual = 4.8 / 256 if bits == 16 else 4.8
    volts = _VOLTS_PER_GAIN.get(device.upper()) or _VOLTS_PER_GAIN.get(adapter.upper(), usual)
    return 1000 * (5 / 0.5 if adapter.startswith("Direct connection") else volts) / 2.0**bits


def _otb4(archive: _Archive) -> Contents:
    """Feedback, such as the path that was performed, is described in files of its own."""
    lists = sorted((name for name in archive.members if re.fullmatch(r"\w*Tracks_\d+\.xml", name)), key=len)
    infos = [info for name in lists for info in archive.xml(name).findall("TrackInfo")]
    main = archive.xml("Tracks_000.xml").findall("TrackInfo")
    others = archive.members.keys() - map(_member, main)
    infos = main + [info for info in infos[len(main) :] if _member(info) in others]
    check_shape(str(archive.path), 0, sum(map(_channel_count, infos)))
    groups: dict[tuple[float, str], list[_Block]] = {}
    for member in dict.fromkeys(map(_member, infos)):
        own = [info for info in infos if _member(info) == member]
        blocks = _placed(own, [_otb4_block(info) for info in own])
        # Auxiliary files may be shorter or longer than the EMG, so each keeps its own length.
        beside_emg = any(column.role == "emg" for block in blocks for column in block.columns)
        for info, block in zip(own, blocks, strict=True):
            key = float(_field(info, "SamplingFrequency")), "" if beside_emg else PurePosixPath(member).stem
            groups.setdefault(key, []).append(block)
    notes: list[str] = []
    tracks = []
    for (rate_hz, name), group in groups.items():
        whole = _track(archive, name or f"{rate_hz:g}Hz", rate_hz, group)
        probes = [
            _track(archive, member, rate_hz, [*own]) for member, own in groupby(group, lambda b: b.member)
        ]
        tracks.append(by_own_counters(whole, probes, notes) if len(probes) > 1 else whole)
    return Contents(tracks, notes=notes)


def _placed(infos: Sequence[Element], blocks: Sequence[_Block]) -> list[_Block]:
    """Devices differ in which field gives a track's first column, so the one that fits is taken."""
    width = max(block.width for block in blocks)
    counts = [len(block.columns) for block in blocks]
    across, within = (
        [int(_field(info, tag) or -1) for info in infos]
        for tag in ("AcquisitionChannel", "ChannelOffsetInSubPacket")
    )
    rebased = [max(first, 0) - max(min(across), 0) for first in across]  # where it counts across the members
    for firsts in across, within, rebased:
        spans = sorted(zip(firsts, counts, strict=True))
        extent = max(map(sum, spans))
        is_apart = all(first + count <= following for (first, count), (following, _) in pairwise(spans))
        if spans[0][0] >= 0 and is_apart and (extent <= width or not spans[0][0]):
            width = max(width, extent)
            return [replace(b, first=first, width=width) for b, first in zip(blocks, firsts, strict=True)]
    raise ValueError(f"its tracks do not fit {blocks[0].member}")


def _field(info: Element, *tags: str) -> str:
    return next((text.strip() for tag in tags if (text := info.findtext(tag))), "")


def _member(info: Element) -> str:
    return PurePosixPath(_field(info, "SignalStreamPath").replace("\\", "/")).name


def _channel_count(info: Element) -> int:
    return int(_field(info, "NumberOfChannels", "MaxNumberOfChannels"))


def _otb4_block(info: Element) -> _Block:
    field = partial(_field, info)
    count = _channel_count(info)
    bits = int(field("ADC_Nbits") or 0)
    usual_bytes = 4 if field("Device").startswith("Novecento") or bits > 16 else 2
    sample_bytes = int(field("SampleSize") or usual_bytes)
    sensor = field("Description/Name", "StringsDescriptions/OriginalSensor")
    name = " - ".join(dict.fromkeys(filter(None, (field("Title"), field("SubTitle"), sensor))))
    is_control = field("IsControl").casefold() == "true"
    is_counted = bits > 0 and sample_bytes != 8 and not is_control
    unit = "mV" if is_counted else field("UnitOfMeasurement")
    factor = 1000 * float(field("ADC_Range")) / 2.0**bits / float(field("Gain")) if is_counted else 1.0
    role = _role(f"{sensor} {name}", not is_counted or (count == 1 and not sensor.startswith(("GR", "HD"))))
    if role_of("", unit) == "angle":
        role = "angle"
    width = int(field("TotalChannelsInFile", "ChannelsInBlock") or 0)
    columns = [Column(f"{name} ({index + 1})" if count > 1 else name, unit, role) for index in range(count)]
    rows, across, pitch_mm = (float(field(f"Description/{tag}") or 0) for tag in ("NRow", "NColumn", "IED"))
    if rows * across == count and min(rows, across, pitch_mm) > 0 and not site_in(columns[0].label):
        sites = straight_sites(name, int(rows), int(across), pitch_mm)
        columns = [replace(column, site=site) for column, site in zip(columns, sites, strict=True)]
    return _Block(_member(info), sample_bytes, width, 0, columns, [factor] * count)
