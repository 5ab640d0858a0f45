import base64
import csv
import io
import re
import shlex
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from harmonica_rt.formats.model_file import save_model
from harmonica_rt.formats.session import save_recording
from harmonica_rt.model import Axis
from harmonica_rt.model_parts.evidence import BadChannel, Rejection
from harmonica_rt.views.report import write_report
from tests.support import world
from tests.support.calibrations import MARKUP, calibration
from tests.support.cli import run_cli
from tests.support.lsl import wait_until
from tests.support.models import with_level

THREE_ANGLES = (*(Axis("angle", dof, -40, 40, 3) for dof in range(3)), Axis("velocity", 0, -9, 9, 2))


@pytest.fixture
def show(page, tmp_path):
    def show(model, name="session.model.h5"):
        write_report(model, tmp_path / name, tmp_path / "report.html")
        page.goto((tmp_path / "report.html").as_uri())
        return page.inner_text("body")

    return show


def loaded_images(page):
    return page.evaluate("[...document.images].filter((image) => image.naturalWidth > 1000).length")


def in_two_grids(model, names):
    grid = model.grids[0]
    halves = grid.units[1::2], grid.units[::2]
    return replace(
        model,
        grids=tuple(
            with_level(replace(grid, name=n), motor_units=u) for n, u in zip(names, halves, strict=True)
        ),
    )


def test_calibrate_writes_a_report_whose_command_leaves_out_the_ticked_units(page, tmp_path):
    recording = world.record(9.0, seed=4)
    save_recording(recording, tmp_path / "my take.h5")
    rows = [f"{unit},{sample}\n" for unit, train in enumerate(recording.true_spikes) for sample in train]
    (tmp_path / "known.csv").write_text("unit,sample\n" + "".join(rows))
    result = run_cli("calibrate", "my take.h5", "--spikes", "known.csv", cwd=tmp_path)
    assert "my take.report.html" in result.stdout
    page.goto((tmp_path / "my take.report.html").as_uri())
    assert "Too few units: 4" in page.inner_text("#assessment")
    assert loaded_images(page) == 3 + world.UNITS

    page.check("#units input[value='3']")
    page.check("#unit-1 input")
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    copied = []
    for button in page.locator("#commands button").all():
        button.click()
        wait_until(lambda button=button: button.inner_text() == "Copied")
        copied.append(page.evaluate("navigator.clipboard.readText()"))
    run, decode = copied
    assert run.endswith('--exclude-units "1,3"')
    arguments = ["my take.h5" if word == "RECORDING" else word for word in shlex.split(decode)[1:]]
    assert run_cli(*arguments, cwd=tmp_path).returncode == 0
    with (tmp_path / "spikes.csv").open() as spikes:
        assert {row["unit"] for row in csv.DictReader(spikes)} == {"0", "2"}


@pytest.mark.parametrize(
    ("make", "images", "words"),
    [
        (lambda: calibration(), 11, ["Good: go ahead", "-40 to 40", "duplicate of unit 0", "11.5 ms"]),
        (lambda: calibration([0.95]), 4, ["Record again", "Unit 0"]),
        (lambda: calibration([0.95], axes=()), 3, ["static"]),
        (lambda: calibration([0.95], axes=(Axis("time", 0, 0, 4, 9),)), 3, ["Waveforms by time", "3.2 to 4"]),
        (lambda: calibration([0.95], axes=THREE_ANGLES), 4, ["angle 2", "the first angle"]),
        (
            lambda: in_two_grids(calibration([0.95] * 2), ["flexor", "extensor"]),
            5,
            ["0\textensor", "1\tflexor"],
        ),
        (lambda: calibration([0.95] * 3).without([0]), 5, ["Unit 1", "Unit 2"]),
        (lambda: replace(calibration(), evidence=None), 0, ["no record of its calibration", "0.980"]),
    ],
    ids=["sound", "one unit", "no angle", "time", "three angles", "two grids", "less a unit", "no evidence"],
)
def test_every_shape_of_model_has_a_report(show, page, make, images, words):
    text = show(make())
    assert [each for each in words if each not in text] == []
    assert not re.search(r"\b(nan|None)\b", text)
    assert loaded_images(page) == images


def test_text_from_files_stays_text(show, page):
    model = calibration(
        [0.95] * 2,
        bad_channels=(BadChannel(5, "flat"),),
        warnings=(f"Grid {MARKUP} gave no unit. Check it.",),
        rejections=(Rejection(MARKUP, MARKUP, 3, 0.5),),
    )
    model = replace(
        in_two_grids(model, [MARKUP, "筋"]), labels=(MARKUP,) * 32, emg_unit=MARKUP, angle_unit=MARKUP
    )
    show(model, name="<b>it's\udcff.h5")
    for part in ("#assessment", "#channels", "#units", "#unit-1", "#rejected"):
        assert MARKUP in page.inner_text(part)
    assert page.title().startswith("<b>it's")
    assert (page.locator("img").count(), page.locator("script").count()) == (5, 1)


def test_a_units_figure_shows_its_own_spikes_and_none_of_the_unit_before(tmp_path):
    model = calibration([0.95] * 2)
    whole, early = model.evidence.units
    units = whole, replace(early, spikes=early.spikes[early.spikes < 2 * world.RATE_HZ])
    write_report(replace(model, evidence=replace(model.evidence, units=units)), tmp_path, tmp_path / "r.html")
    reaches = []
    for data in re.findall(r'base64,([^"]+)" alt="Unit', (tmp_path / "r.html").read_text(encoding="utf-8")):
        red, _, blue = np.asarray(Image.open(io.BytesIO(base64.b64decode(data))).convert("RGB"), int).T
        orange = np.flatnonzero((red - blue > 150).any(axis=1))  # the dots on the upper source
        reaches.append(np.ptp(orange))
    assert reaches[1] / reaches[0] == pytest.approx(0.5, abs=0.03)


def test_the_command_replaces_nothing_unasked_and_refuses_what_is_no_model(tmp_path, recording_file):
    save_model(replace(calibration(axes=world.model().axes), evidence=None), tmp_path / "a.model.h5")
    (page := tmp_path / "a.report.html").write_text("mine")
    for arguments, message in [
        (["a.model.h5"], "already exists"),
        (["a.model.h5", "-o", "a.model.h5", "--overwrite"], "is an input"),
        ([recording_file], "not a model"),
    ]:
        result = run_cli("report", *arguments, cwd=tmp_path)
        assert (result.returncode, message in result.stderr, page.read_text()) == (2, True, "mine")
    assert "Good: go ahead" in run_cli("report", "a.model.h5", "--overwrite", cwd=tmp_path).stdout
    assert "<h1>Good: go ahead" in page.read_text(encoding="utf-8")
