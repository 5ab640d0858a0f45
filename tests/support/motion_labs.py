"""Writes EMG and an angle, each on its own clock, as motion labs' programs do."""

import json
from datetime import datetime, timedelta
from itertools import zip_longest
from typing import NamedTuple

import c3d
import numpy as np

from tests.support import writers


class Signal(NamedTuple):
    rate_hz: float
    rows: np.ndarray  # of the samples that were not lost
    start_s: float
    values: np.ndarray
    delays_s: np.ndarray | float = 0.0

    @property
    def times_s(self):
        return self.start_s + self.rows / self.rate_hz


def true_angle(times_s):
    return 30 + 25 * np.sin(2 * np.pi * 0.4 * times_s)


def emg_signal(rate_hz=2000, seconds=2.0, start_s=0.0, lost=(), channels=4):
    rows = np.delete(np.arange(round(seconds * rate_hz)), lost)
    return Signal(rate_hz, rows, start_s, writers.counts(len(rows), channels))


def angle_signal(rate_hz=100, seconds=2.0, start_s=0.0, lost=(), emg_start_s=0.0):
    rows = np.delete(np.arange(round(seconds * rate_hz) + 1), lost)
    return Signal(rate_hz, rows, start_s, true_angle(start_s - emg_start_s + rows / rate_hz))


def lines(path, above, columns, delimiter=","):
    rows = zip_longest(*([f"{value:.10g}" for value in column] for column in columns), fillvalue="")
    path.write_text("\n".join([*above, *map(delimiter.join, rows)]) + "\n")
    return path


def plain_emg(folder, emg):
    return writers.npz(folder / "emg.npz", emg=emg.values, fs=emg.rate_hz)


def delsys(folder, emg, angle, titled=True):
    signals = {f"Sensor {n}: EMG {n}": (emg, values, "V") for n, values in enumerate(emg.values.T, 1)}
    signals["Goniometer 9: Angle A 9"] = angle, angle.values, "deg"
    title = [
        f"Label: {label} Sampling frequency: {own.rate_hz / 1000:.6f}e+003 Number of points: {len(values)} "
        f"start: {own.start_s:e} Unit: {unit} Domain Unit: s"
        for label, (own, values, unit) in signals.items()
    ]
    heading = ",".join(f'X[s],"{label}"' for label in signals)
    columns = [column for own, values, _ in signals.values() for column in (own.times_s, values)]
    return lines(folder / "delsys.csv", [*title, "", heading] if titled else [heading], columns), {}


def delsys_rate_row(folder, emg, angle):
    rates = [emg.rate_hz] * emg.values.shape[1] + [angle.rate_hz]
    above = [
        "Application:, Trigno Discover",
        ",".join([*(f" EMG {n} (mV)" for n in range(len(rates) - 1)), " Knee (deg)"]),
        ",".join(f" {rate:.4f} Hz" for rate in rates),
        ",".join(f" {1 / rate:.9f} s" for rate in rates),
    ]
    return lines(folder / "discover.csv", above, [*emg.values.T, angle.values]), {}


def opensim(folder, emg, angle, in_degrees=True):
    above = ["Coordinates", "version=1", f"inDegrees={'yes' if in_degrees else 'no'}", "endheader"]
    columns = [angle.times_s, angle.times_s / 10, angle.values if in_degrees else np.radians(angle.values)]
    path = lines(folder / "ik.mot", [*above, "time\tpelvis_tx\telbow_flex_r"], columns, "\t")
    return plain_emg(folder, emg), {"angle_file": path}


def dynamometer(folder, emg, angle):
    columns = [1 + angle.rows // 150, 1000 * angle.times_s, 40 + 0 * angle.values, angle.values]
    above = ["Trial export", "", "Rep\tmSec\tTORQUE\tPosition (Degrees)"]
    return plain_emg(folder, emg), {"angle_file": lines(folder / "chair.txt", above, columns, "\t")}


def lab_chart(folder, emg, angle, timed=True, blocks=1):
    """The angle is a channel like any other. A comment follows the numbers of its row."""
    labels = [f"TA {n}" for n in range(emg.values.shape[1])]
    above = [
        f"Interval=\t{1 / emg.rate_hz:g} s",
        "ExcelDateTime=\t4.4259e+04\t04/03/2021 10:11:12.5",
        "\t".join(["ChannelTitle=", *labels, "Knee"]),
        "\t".join(["Range=", *["2.000 mV"] * len(labels), "10.000 V"]),
        "\t".join(["UnitName=", *["*"] * len(labels), "deg"]),
        "\t".join(["TopValue=", *["2.5"] * len(labels), "180.0"]),
    ]
    columns = [*[emg.times_s] * timed, *emg.values.T, true_angle(emg.rows / emg.rate_hz)]
    rows = (path := lines(folder / "chart.txt", above, columns, "\t")).read_text().split("\n")
    rows[50] += "\t#* Go"
    path.write_text("\n".join(rows) * blocks)
    return path, {}


def two_tables(folder, emg, angle):
    first = writers.table(folder / "emg.csv", {"time": emg.times_s, **writers.numbered(emg.values)})
    second = writers.table(folder / "angle.csv", {"t": angle.times_s, "knee": angle.values})
    return first, {"angle_file": second}


def vicon(folder, emg, angle):
    """Both start on a whole frame of the cameras."""
    within, texts = round(emg.rate_hz / angle.rate_hz), []
    for title, group, labels, unit, own, columns in (
        (
            "Devices",
            "Grid - Voltage",
            [f"EMG{n}" for n in range(emg.values.shape[1])],
            "V",
            emg,
            emg.values.T,
        ),
        ("Model Outputs", "Model:RKneeAngles", "XYZ", "deg", angle, [angle.values, *[angle.values * 0] * 2]),
    ):
        frames, subs = divmod(own.rows + round(own.start_s * own.rate_hz), within if own is emg else 1)
        above = [title, f"{own.rate_hz:g}", f",,{group},,", ",".join(["Frame", "Sub Frame", *labels])]
        above += [",," + ",".join([unit] * len(labels))]
        texts.append(lines(folder / "vicon.csv", above, [frames + 1, subs, *columns]).read_text())
    (folder / "vicon.csv").write_text("\n".join(texts))
    return folder / "vicon.csv", {}


def motion_capture(folder, emg, angle):
    """C3D: both start on one frame, and a lost angle is a point that is marked invalid."""
    within = round(emg.rate_hz / angle.rate_hz)
    writer = c3d.Writer(point_rate=angle.rate_hz, analog_rate=emg.rate_hz)
    points = np.zeros((len(emg.values) // within, 2, 5), np.float32)
    points[:, 1, 3], seen = -1, angle.rows < len(points)
    points[angle.rows[seen], 1, 0], points[angle.rows[seen], 1, 3] = angle.values[seen], 0
    writer.add_frames([(frame, emg.values[n * within :][:within].T) for n, frame in enumerate(points)])
    writer.set_point_labels(["Model:RASI", "Model:RKneeAngles"])
    writer.set_analog_labels([f"EMG{n}" for n in range(emg.values.shape[1])])
    writer.set_start_frame(1 + round(angle.start_s * angle.rate_hz))
    with (folder / "trial.c3d").open("wb") as file:
        writer.write(file)
    return folder / "trial.c3d", {}


def spike2(folder, emg, angle):
    def channel(title, unit, own, values, skew_s=0.0):
        about = {"title": title, "units": unit, "interval": 1 / own.rate_hz, "start": own.start_s + skew_s}
        return {**about, "scale": 1.0, "offset": 0.0, "length": len(values), "values": values[:, None]}

    channels = [channel(f"TA{n}", "uV", emg, values, n * 1e-5) for n, values in enumerate(emg.values.T)]
    channels.append(channel("Knee", "deg", angle, angle.values))
    return writers.mat5(folder / "spike2.mat", {f"trial_Ch{n}": each for n, each in enumerate(channels)}), {}


def stamped_hdf5(folder, emg, angle):
    arrays = {"emg/data": emg.values, "emg/time": emg.times_s + emg.delays_s}
    arrays |= {"joint/angle": angle.values, "joint/time": angle.times_s + angle.delays_s}
    return writers.hdf5(folder / "lab.h5", arrays, {"emg/fs": emg.rate_hz}), {}


def lab_recorder(folder, emg, angle):
    streams = [
        writers.stream(name, own.values, 5000 + own.times_s + own.delays_s, own.rate_hz)
        for name, own in (("EMG", emg), ("Goniometer", angle))
    ]
    return writers.xdf(folder / "lab.xdf", *streams), {}


def counted_otb(folder, emg, angle):
    """The angle is an auxiliary channel, so it has the EMG's clock."""
    columns = [*emg.values.T, 100 * true_angle(emg.rows / emg.rate_hz), (emg.rows + 31000).astype("i2")]
    grid = "".join(f'<Channel Index="{n}" ID="GR10MM0804"/>' for n in range(len(columns) - 2))
    description = (
        f'<Device Name="MUOVI" SampleFrequency="{emg.rate_hz}" '
        f'DeviceTotalChannels="{len(columns)}" ad_bits="16">'
        f'<Channels><Adapter ID="AD1x64" ChannelStartIndex="0">{grid}</Adapter>'
        f'<Adapter ID="AdapterControl" ChannelStartIndex="{len(columns) - 2}">'
        '<Channel Index="0" Description="Angle"/><Channel Index="1" ID="X"/></Adapter></Channels></Device>'
    )
    content = np.column_stack(columns).round().astype("<i2").tobytes()
    return writers.tar(folder / "take.otb+", {"take.sig": content, "take.xml": description}), {}


def bids(folder, emg, angle, with_latency=False):
    subject = folder / "sub-01"
    emg_path, motion = subject / "emg/sub-01_task-a_emg.edf", subject / "motion/sub-01_task-a_motion.tsv"
    scans = ["filename\tacq_time"]
    for path, own in (emg_path, emg), (motion, angle):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".json").write_text(json.dumps({"SamplingFrequency": own.rate_hz}))
        acquired = datetime(2020, 1, 1, 23, 59, 59) + timedelta(seconds=own.start_s)
        scans.append(f"{path.relative_to(subject).as_posix()}\t{acquired.isoformat()}")
    (subject / "sub-01_scans.tsv").write_text("\n".join(scans))
    writers.edf(
        emg_path, {key: (each, emg.rate_hz, "uV") for key, each in writers.numbered(emg.values).items()}
    )
    kinds = ["name\ttype\tunits", "knee\tJNTANG\tdeg", *["when\tLATENCY\ts"] * with_latency]
    motion.with_name("sub-01_task-a_channels.tsv").write_text("\n".join(kinds))
    lines(motion, [], [angle.values, *[angle.rows / angle.rate_hz + angle.delays_s] * with_latency], "\t")
    return emg_path, {"angle_file": motion}
