import http.client
import os
import signal
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from urllib.parse import urlsplit

import numpy as np
import pytest

from harmonica_rt.client import Client
from harmonica_rt.columns.sites import layout_of, named_sites
from harmonica_rt.formats.model_file import save_model
from harmonica_rt.views.history import SPAN_S, History
from harmonica_rt.workflows.child import child_daemon, child_monitor
from tests.support.calibrations import MARKUP
from tests.support.cli import run_cli
from tests.support.lsl import Amplifier, wait_until
from tools.stand_ins.scripted_daemon import ScriptedDaemon

# The share of the newest second's width that holds a tick, in each unit's row.
INK_BY_ROW = """() => [...document.querySelectorAll(".ticks")].map((row) => {
  const span = Math.round(row.offsetWidth / 10), middle = row.offsetTop + row.offsetHeight / 2;
  const left = row.offsetLeft + row.offsetWidth - span - 2;
  const { data } = raster.getContext("2d").getImageData(left, middle, span, 1);
  return data.filter((alpha, index) => index % 4 == 3 && alpha).length / span;
})"""
LEAST_TYPE_PX = """() => Math.min(...[...document.querySelectorAll("body *")]
  .filter((each) => each.checkVisibility() && each.textContent)
  .map((each) => parseFloat(getComputedStyle(each).fontSize)))"""
MEASURED = "#lag, #worst-lag, #health, #drive, .rate b, .health b, .angle b, .output b"
WEBSOCKET = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


def await_text(page, selector, text):
    wait_until(lambda: text in page.text_content(selector), describe=lambda: page.inner_text("body"))


def figures(page, selector):
    """NaN where one is blank."""
    return [float(text.replace("\N{EN DASH}", "nan")) for text in page.locator(selector).all_inner_texts()]


def seconds_until(page, state, event):
    """By the page's own clock, so that a slow test adds nothing."""
    page.evaluate(
        """(words) => {
          window.shown = new Promise((resolve) => new MutationObserver(
            () => state.textContent == words && resolve(Date.now())).observe(state, { childList: true }));
        }""",
        state,
    )
    start_s = time.time()
    event()
    await_text(page, "#state", state)
    return page.evaluate("shown") / 1000 - start_s


@contextmanager
def running(daemon):
    done = threading.Event()

    def run():
        while not done.wait(0.05):
            daemon.step()

    (thread := threading.Thread(target=run)).start()
    try:
        with child_monitor(daemon.endpoint) as started:
            yield started
    finally:
        done.set()
        thread.join()
        daemon.close()


def test_the_page_follows_a_real_daemon_through_a_fault_its_death_and_its_return(page, model, tmp_path):
    labels, layout = tuple(f"{MARKUP}{n}" for n in range(32)), layout_of(named_sites("8x4@8", 32))
    save_model(replace(model, labels=labels, layout=layout), path := tmp_path / "<i>.h5")
    amplifier = Amplifier().switch_on()
    options = "--emg-stream", amplifier.name, "--angle-channel", 32, "--max-lag-ms", 2000
    with (
        child_daemon(path, *options) as (daemon, endpoint),
        child_monitor(endpoint) as (_, address),
        amplifier.playing(),
    ):
        page.goto(address)
        await_text(page, "#state", "running")
        wait_until(lambda: min(page.evaluate(INK_BY_ROW)) > 0.1)
        wait_until(lambda: np.allclose(figures(page, ".rate b"), [11, 13, 15, 17], atol=3))
        wait_until(lambda: min(figures(page, ".health b")) > 0.8)
        wait_until(lambda: 25 < figures(page, ".angle b")[0] <= 40)

        noise = np.random.default_rng(0)
        amplifier.change_emg = lambda emg: emg + (np.arange(32) == 5) * noise.normal(size=emg.shape)
        await_text(page, "#bad-names", f"5 “{MARKUP}5”")
        await_text(page, "#details", "These channels have failed: 5.")
        first, failed = (page.locator(f"#channels {each}").first.bounding_box() for each in ("i", ".bad"))
        assert (failed["x"], round((failed["y"] - first["y"]) / (first["height"] + 1))) == (first["x"], 5)
        assert (page.inner_text("#name"), page.locator("img").count()) == ("<i>.h5", 0)
        amplifier.mend()

        for state, cut_off, mend in [
            ("stalled", partial(setattr, amplifier, "change_rows", lambda rows: rows[:0]), amplifier.mend),
            ("waiting", amplifier.switch_off, amplifier.switch_on),
        ]:
            cut_off()
            await_text(page, "#state", state)
            wait_until(lambda: np.isnan(figures(page, MEASURED)).all())
            assert "measured" not in page.inner_text("#angles")
            mend()
            wait_until(lambda: np.isfinite(figures(page, MEASURED)).all())

        assert seconds_until(page, "Daemon lost", daemon.kill) < 1
        assert np.isnan(figures(page, MEASURED)).all()
        assert page.is_disabled("#try")
        wait_until(lambda: max(page.evaluate(INK_BY_ROW)) == 0)  # the raster scrolls on

        with child_daemon(path, *options, "--exclude-units", "0,2", publish=endpoint):
            wait_until(lambda: page.locator(".id").all_inner_texts() == ["1", "3"])
            await_text(page, "#state", "running")
        await_text(page, "#state", "stopped")


@pytest.mark.skipif(os.name != "posix", reason="needs SIGSTOP")
def test_a_frozen_or_killed_monitor_shows_as_lost_and_the_page_finds_the_next(page):
    with running(daemon := ScriptedDaemon(units=4)) as (monitor, address):
        page.goto(address)
        await_text(page, "#state", "running")
        assert seconds_until(page, "Monitor lost", lambda: monitor.send_signal(signal.SIGSTOP)) < 1
        assert page.title().startswith("MONITOR LOST")
        assert np.isnan(figures(page, "#lag, .rate b")).all()
        monitor.send_signal(signal.SIGCONT)
        await_text(page, "#state", "running")
        assert seconds_until(page, "Monitor lost", monitor.kill) < 1
        with child_monitor(daemon.endpoint, urlsplit(address).port) as (second, _):
            await_text(page, "#lag", "1.0")
        assert second.returncode == 0  # it ends cleanly with a page still open


def test_64_units_and_three_angles_fit_one_screen_with_their_troubles_marked(page):
    daemon = ScriptedDaemon(units=64, dofs=3)
    daemon.model |= {
        "angle_unit": MARKUP[:9],
        "grids": [MARKUP] * 64,
        "angle_ranges": [[-60, 60]] * 2 + [[70, 90]],
    }
    daemon.status |= {"state": "degraded", "details": [MARKUP], "health": [0.2, None] + [0.9] * 62}
    daemon.status["set_aside"], daemon.status["counters"]["dropped_samples"] = [0], 123
    page.set_viewport_size({"width": 1920, "height": 1080})
    with running(daemon) as (_, address):
        page.goto(address)
        await_text(page, "#dropped_samples", "123")
        wait_until(lambda: page.locator(".set-aside .id").all_inner_texts() == ["0"])
        wait_until(lambda: page.locator(".angle .alarm span").count() == 1)
        await_text(page, ".angle .alarm span", "angle 2 (<img")
        await_text(page, "#details", MARKUP)
        assert page.locator("#drive, #aside, #adapting, #moved").all_inner_texts() == [
            "0.62",
            "1 / 64",
            "following",
            "25%",
        ]
        assert page.evaluate("document.documentElement.scrollHeight") == 1080
        assert page.locator(".row").count() == 64


def test_60_units_can_be_read_in_order_on_a_small_laptop_and_a_tablet(page):
    daemon = ScriptedDaemon(units=60)
    daemon.model["units"] = daemon.status["units"] = list(range(60))[::-1]
    daemon.status |= {"health": [0.11, *[0.9] * 58, None], "set_aside": [59, 7], "out_of_view": [7]}
    with running(daemon) as (_, address):
        page.goto(address)
        await_text(page, "#aside", "1 / 60")
        for width, height in (1366, 650), (1024, 768), (768, 1024):
            page.set_viewport_size({"width": width, "height": height})
            wait_until(lambda: min(page.evaluate(INK_BY_ROW)) > 0)
            assert page.evaluate(LEAST_TYPE_PX) >= 12
            assert page.locator(".row").first.bounding_box()["height"] >= 14
            assert page.evaluate(
                "(({ scrollWidth: w, scrollHeight: h }) => [w, h])(document.documentElement)"
            ) == [width, height]
        assert figures(page, ".id") == list(range(60))
        assert np.array_equal(figures(page, ".health b"), [np.nan, *[0.9] * 58, 0.11], equal_nan=True)
        assert figures(page, ".set-aside .id, .out-of-view .id") == [7, 59]
        assert page.locator("#legend b").all_inner_texts() == ["red", "faded", "\N{EN DASH}"]


def test_a_pose_with_no_angle_is_drawn_and_said_to_be_estimated(page):
    daemon = ScriptedDaemon(units=4, dofs=0)
    daemon.model["pose_dimensions"] = 1
    daemon.status |= {"angle_source": "estimate", "pose": [0.25]}
    with running(daemon) as (_, address):
        page.goto(address)
        await_text(page, ".angle b", "0.25")
        await_text(page, ".angle span", "pose, estimated from the EMG")
        assert page.locator(".angle").count() == 1


def test_only_the_monitors_own_page_is_served_and_a_taken_port_is_refused():
    with closing(ScriptedDaemon()) as daemon, child_monitor(daemon.endpoint) as (_, address):
        port = urlsplit(address).port

        def status(path, **headers):
            with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
                connection.request("GET", path, headers=headers | (WEBSOCKET if path == "/frames" else {}))
                return connection.getresponse().status

        for path, welcome in (("/", 200), ("/frames", 101)):
            assert status(path, Origin=address.rstrip("/")) == welcome
            assert status(path, Host="localhost:9000", Origin="http://localhost:9000") == welcome  # a tunnel
            for host in ("lab.example", f"127.0.0.1.lab.example:{port}", ""):
                assert status(path, Host=host) == status(path, Host=host, Origin=f"http://{host}") == 403
            for origin in ("http://lab.example", f"http://127.0.0.1:{port + 1}", "null"):
                assert status(path, Origin=origin) == 403
        second = run_cli("monitor", daemon.endpoint, "--port", port)
        assert (second.returncode, "--port" in second.stderr) == (2, True)


def test_history_keeps_one_span_gives_each_event_once_and_forgets_an_old_model():
    with closing(ScriptedDaemon()) as daemon, Client(daemon.endpoint, watchdog_s=60) as client:
        history = History(client, daemon.endpoint)

        def play(steps):
            for _ in range(steps):
                daemon.step()
            wait_until(lambda: history.update() or client.status["sent"] == daemon.now_s)

        assert history.frame(0)["state"] == "absent"
        wait_until(lambda: daemon.step() or history.update() or client.model)
        for _ in range(12):
            play(100)
        times = [event["sent"] for event in history.frame(0)["events"]]
        assert (times[0], times[-1]) == pytest.approx((daemon.now_s - SPAN_S, daemon.now_s), abs=0.06)
        since = history.count
        play(3)
        assert len(history.frame(since)["events"]) == 3 * len(("spikes", "outputs", "status"))
        daemon.status["revision"] = 1
        play(1)
        assert (len(history.frame(0)["events"]), history.frame(0)["model"]) == (1, None)
