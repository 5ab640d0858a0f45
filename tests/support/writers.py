"""Writes the formats of other programs, from their published layouts. `emg` is (samples, channels)."""

import io
import struct
import tarfile

import edfio
import h5py
import numpy as np
from scipy.io import savemat

RATE_HZ = 2048
MV_PER_COUNT = 5 / 2**16 * 1000 / 150  # Quattrocento


def counts(samples=1024, channels=6, seed=0):
    """Whole numbers, which every format holds exactly."""
    return np.random.default_rng(seed).normal(0, 300, (samples, channels)).round()


def sweep(samples=1024):
    return (300 * np.sin(np.arange(samples) / 200)).round()


def hdf5(path, arrays, attrs=None):
    """An attribute's key is its owner's path and its name."""
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file[name] = values
        for key, value in (attrs or {}).items():
            owner, _, name = key.rpartition("/")
            file[owner or "/"].attrs[name] = value
    return path


def npz(path, **arrays):
    np.savez_compressed(path, **arrays)
    return path


def cell(*members):
    cells = np.empty((len(members), 1), object)
    for place, member in enumerate(members):
        cells[place, 0] = member
    return cells


def mat5(path, variables, compressed=True):
    savemat(path, variables, do_compression=compressed)
    return path


def mat73(path, variables):
    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, member in value.items():
                put(node, key, member)
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        elif np.asarray(value).dtype == object:
            refs = group.file.require_group("#refs#")
            links = [put(refs, str(len(refs)), member).ref for member in value.ravel()]
            links = np.array(links, h5py.ref_dtype).reshape(value.shape)
            node, kind = group.create_dataset(name, data=links.T), "cell"
        elif not np.size(value):
            node, kind = group.create_dataset(name, data=np.zeros(2, "u8")), "double"
            node.attrs["MATLAB_empty"] = 1
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def table(path, columns, delimiter=",", mark=".", encoding="utf-8", above="", below=""):
    rows = [list(columns)]
    rows += [
        [f"{value:.9g}".replace(".", mark) for value in row] for row in zip(*columns.values(), strict=True)
    ]
    path.write_text(above + "".join(delimiter.join(row) + "\n" for row in rows) + below, encoding)
    return path


def numbered(emg, prefix="ch"):
    return {f"{prefix}{place + 1}": column for place, column in enumerate(emg.T)}


def edf(path, signals, record_s=0.125, annotations=None):
    """`signals` maps each label to its values, rate and unit."""
    is_bdf = path.suffix == ".bdf"
    kind, span = (edfio.BdfSignal if is_bdf else edfio.EdfSignal), (-32768, 32767)
    made = [
        kind(values, rate, label=label, physical_dimension=unit, physical_range=span, digital_range=span)
        for label, (values, rate, unit) in signals.items()
    ]
    patient = edfio.Patient(name="PARTICIPANT")
    marks = annotations and [edfio.EdfAnnotation(*each) for each in annotations]
    file = edfio.Bdf if is_bdf else edfio.Edf
    file(made, patient=patient, data_record_duration=record_s, annotations=marks).write(path)
    return path


def wfdb(path, signals, states_length=True):
    """`signals` are as for `edf`, in whole numbers. A frame lasts as long as the slowest one's sample."""
    frame_hz = min(rate for _, rate, _ in signals.values())
    frames = np.hstack([values.reshape(-1, rate // frame_hz) for values, rate, _ in signals.values()])
    frames.astype("<i2").tofile(path.with_suffix(".dat"))
    lines = [f"{path.stem} {len(signals)} {frame_hz}" + f" {len(frames)}" * states_length]
    for label, (_, rate, unit) in signals.items():
        lines.append(f"{path.stem}.dat 16x{rate // frame_hz} 1(0)/{unit} 16 0 0 0 0 {label}")
    path.write_text("\n".join([*lines, ""]))
    return path


def poly5(path, columns, block=100, padded=True):
    values = np.column_stack(list(columns.values())).astype("<f4")
    header = bytearray(217)
    header[:31] = b"POLY SAMPLE FILEversion 2.03\r\n\x1a"
    fields = [("H", 31, 203), ("h", 114, RATE_HZ), ("H", 119, 2 * len(columns)), ("i", 121, len(values))]
    for layout, offset, value in [*fields, ("i", 143, -(-len(values) // block)), ("H", 147, block)]:
        struct.pack_into(f"<{layout}", header, offset, value)
    for label in columns:
        for half in ("Lo", "Hi"):
            header += struct.pack("<41p4x11p80x", f"({half}) {label}".encode(), "µVolt".encode())
    for start in range(0, len(values), block):
        header += bytes(86) + values[start : start + block].tobytes().ljust(
            padded * block * 4 * len(columns), b"\0"
        )
    path.write_bytes(header)
    return path


def stream(name, values, times, rate=RATE_HZ, kind="", labels=(), latency=""):
    about = {"rate": rate, "kind": kind, "labels": labels, "latency": latency}
    return {"name": name, "values": values, "times": times, **about}


def xdf(path, *streams, chunk=128):
    def packed(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def sample(row):
        if row.dtype.kind == "U":
            return b"".join(bytes([1, len(text.encode())]) + text.encode() for text in row)
        return row.astype("<f4").tobytes()

    data, chunks = b"XDF:" + packed(1, b"<info><version>1.0</version></info>"), []
    for number, each in enumerate(streams, 1):
        values, times, who = np.asarray(each["values"]), each["times"], struct.pack("<I", number)
        form = "string" if values.dtype.kind == "U" else "float32"
        values = values[:, None] if values.ndim == 1 else values
        labels = "".join(f"<channel><label>{label}</label></channel>" for label in each["labels"])
        header = (
            f"<info><name>{each['name']}</name><type>{each['kind']}</type>"
            f"<channel_count>{values.shape[1]}</channel_count><nominal_srate>{each['rate']}</nominal_srate>"
            f"<channel_format>{form}</channel_format><desc><channels>{labels}</channels>"
            f"<synchronization><offset_mean>{each['latency']}</offset_mean></synchronization></desc></info>"
        )
        data += packed(2, who + header.encode())
        for start in range(0, len(times), chunk):
            part = range(start, min(start + chunk, len(times)))
            rows = b"".join(struct.pack("<Bd", 8, times[at]) + sample(values[at]) for at in part)
            when = np.fmax.reduce(times[: start + 1]), start  # in order, whatever the stamps do
            chunks.append((when, packed(3, who + struct.pack("<BI", 4, len(part)) + rows)))
    boundary = packed(5, bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4"))
    path.write_bytes(data + boundary.join(content for _, content in sorted(chunks)))
    return path


def tar(path, members):
    with tarfile.open(path, "w") as archive:
        for name, content in {**members, "patient.xml": "<patient>PARTICIPANT</patient>"}.items():
            content = content.encode() if isinstance(content, str) else content
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return path


def otb_plus(path, emg, angle, grid="GR08MM1305", device="QUATTROCENTO"):
    """The EMG is followed by a load cell and a ramp. The angle is a processed track."""
    width = emg.shape[1]
    channels = "".join(
        f'<Channel Index="{n}" ID="{grid}" Muscle="Biceps" Prefix="IN 1"/>' for n in range(width)
    )
    description = (
        f'<Device Name="{device};1.0" SampleFrequency="{RATE_HZ}" '
        f'DeviceTotalChannels="{width + 2}" ad_bits="16">'
        f'<Channels><Adapter ID="AD64F" Gain="150" ChannelStartIndex="0">{channels}</Adapter>'
        f'<Adapter ID="Direct connection" ChannelStartIndex="{width}"><Channel Index="0" ID="Y"/></Adapter>'
        f'<Adapter ID="AdapterControl" ChannelStartIndex="{width + 1}"><Channel Index="0" ID="X"/></Adapter>'
        "</Channels></Device>"
    )
    members = {
        "take.sig": np.column_stack([emg, emg[::-1, :2]]).astype("<i2").tobytes(),
        "take.xml": description,
        "p0.sip": np.asarray(angle, "<f8").tobytes(),
        "p0.pro": "<p><description>Wrist</description><unity_of_measurement>deg</unity_of_measurement></p>",
    }
    return tar(path, members)


def otb4(path, emg, angle, device="Quattrocento"):
    """Two grids and a ramp: in one int16 file, or for a Novecento+ in an int32 file each."""

    def track(name, member, first, count, width, **more):
        fields = {
            "Device": device, "SamplingFrequency": RATE_HZ, "Gain": 150, "ADC_Nbits": 16, "ADC_Range": 5,
            "NumberOfChannels": count, "AcquisitionChannel": first, "ChannelsInBlock": width,
            "SignalStreamPath": member, "UnitOfMeasurement": "mV", "IsControl": "false",
            "Description": f"<Name>{name}</Name>", **more,
        }  # fmt: skip
        return "<TrackInfo>" + "".join(f"<{k}>{v}</{k}>" for k, v in fields.items()) + "</TrackInfo>"

    half, ramp = emg.shape[1] // 2, emg[::-1, :1]
    if device == "Novecento+":
        files = {
            "a.sig": emg[:, :half].astype("<i4"),
            "b.sig": np.hstack([emg[:, half:], ramp]).astype("<i4"),
        }
        places = [("a.sig", 0, half, half), ("b.sig", 0, half, half + 1), ("b.sig", half, 1, half + 1)]
    else:
        files = {"a.sig": np.hstack([emg, ramp]).astype("<i2")}
        places = [("a.sig", first, n, 2 * half + 1) for first, n in ((0, half), (half, half), (2 * half, 1))]
    tracks = [
        track("GR08MM1305", *places[0]),
        track("HD04MM1606", *places[1]),
        track("X", *places[2], IsControl="true"),
        track("Wrist", "c.sig", 0, 1, 1, SampleSize=8, ADC_Nbits=0, UnitOfMeasurement="deg"),
    ]
    members = {
        name: values.tobytes() for name, values in {**files, "c.sig": np.asarray(angle, "<f8")}.items()
    }
    return tar(path, {**members, "Tracks_000.xml": f"<ArrayOfTrackInfo>{''.join(tracks)}</ArrayOfTrackInfo>"})


def every_format(folder, emg, angle):
    """The same samples and angle in each format, beside a force. The OTB archives scale them to mV."""
    times, force = np.arange(len(emg)) / RATE_HZ, np.abs(angle)
    signals = {label: (values, RATE_HZ, "uV") for label, values in numbered(emg).items()}
    signals |= {"Wrist": (angle, RATE_HZ, "deg"), "Grip": (force, RATE_HZ, "N")}
    columns = {**numbered(emg), "Force": force, "Angle": angle}
    muedit = {
        "data": emg.T, "fsamp": float(RATE_HZ), "path": force, "auxiliary": np.stack([force, angle]),
        "auxiliaryname": cell("Grip", "Wrist angle"), "Pulsetrain": cell(emg.T[::-1], emg.T[:2]),
        "EMGmask": cell(np.zeros(emg.shape[1])), "gridname": cell("GR08MM1305"),
    }  # fmt: skip
    labels = [f"Biceps - AUX 3 (Channel 1->1) - NEWGRID ({n + 1})[uV]" for n in range(emg.shape[1])]
    exported = {
        "Data": cell(np.column_stack([emg, force, angle])), "Time": cell(7 + times[:, None]),
        "Description": cell(*labels, "acquired data[ %(MVC)]", "AUX 1[deg]"),
        "SamplingFrequency": np.uint16(RATE_HZ),
    }  # fmt: skip
    paths = [
        hdf5(folder / "bare.h5", {"emg": emg, "angle": angle}, {"fs": RATE_HZ}),
        hdf5(
            folder / "foreign.hdf5",
            {"Rec/RawEMG": emg.T.astype("i2"), "Rec/Kin/JointAngle": angle[None], "Rec/Force": emg[:, :3]},
            {"Rec/SamplingRate": RATE_HZ},
        ),
        npz(folder / "paper.npz", emg=emg, FS=RATE_HZ, angle_continuous=angle, effort_profile=force),
        mat5(folder / "plain.mat", {"x": emg.T, "Fs": RATE_HZ, "angle": angle, "force": force}, False),
        mat5(folder / "otb.mat", exported),
        mat5(folder / "muedit5.mat", {"signal": muedit}),
        mat73(folder / "muedit73.mat", {"signal": muedit, "parameters": {"NITER": 50.0}}),
        xdf(
            folder / "lab.xdf",
            stream("Amp", np.column_stack([emg, np.arange(len(emg))]), 500 + times, kind="EMG"),
            stream("Robot", angle, 500 + times, kind="Angle"),
        ),
        edf(folder / "plain.edf", signals),
        edf(folder / "plain.bdf", signals),
        poly5(folder / "saga.Poly5", {"CREF": emg[::-1, 0], **numbered(emg, "R1C"), "Angle": angle}),
        table(folder / "plain.csv", {"time": times, **columns}),
        table(
            folder / "excel.txt", {"Zeit (ms)": 1000 * times, **columns}, "\t", ",", "utf-16", "Versuch 1\n\n"
        ),
        otb_plus(folder / "old.otb+", emg, angle),
        otb4(folder / "new.otb4", emg, angle),
        otb4(folder / "novecento.otb4", emg, angle, "Novecento+"),
    ]
    return {path.name: path for path in paths}
