"""Is the monitor as smooth after an hour of 64 units as at the start?

    python -m tools.speed.monitor [--minutes 60] [--speed 60]

The page is measured in real time, before and after the hour's messages have passed through it at speed.
"""

import argparse
import time
from contextlib import closing

import numpy as np
import psutil
from playwright.sync_api import Page

from harmonica_rt.cli.tables import print_table
from harmonica_rt.protocol import STATUS_INTERVAL_S
from harmonica_rt.views.history import SPAN_S
from harmonica_rt.workflows.child import child_monitor
from tools.stand_ins.headless import CHROMIUM, headless_chromium
from tools.stand_ins.scripted_daemon import ScriptedDaemon

_TIME_FRAMES = """() => {
  window.frameTimes = [];
  const note = (time) => window.frameTimes && (frameTimes.push(time), requestAnimationFrame(note));
  requestAnimationFrame(note);
}"""
_TAKE_TIMES = "() => { const times = frameTimes; window.frameTimes = null; return times; }"


def play(daemon: ScriptedDaemon, seconds: float, speed: float) -> None:
    start_s = time.monotonic()
    for step in range(round(seconds / STATUS_INTERVAL_S)):
        time.sleep(max(start_s + step * STATUS_INTERVAL_S / speed - time.monotonic(), 0))
        daemon.step()


def measure(daemon: ScriptedDaemon, page: Page, monitor: psutil.Process) -> list[str]:
    play(daemon, 2 * SPAN_S, speed=20)  # fills the raster
    page.evaluate(_TIME_FRAMES)
    monitor.cpu_percent()
    play(daemon, SPAN_S, speed=1)
    gaps_ms, cpu = np.diff(page.evaluate(_TAKE_TIMES)), monitor.cpu_percent()
    tools = page.context.new_cdp_session(page)
    tools.send("HeapProfiler.collectGarbage")
    return [
        f"{1000 / gaps_ms.mean():.0f}",
        f"{np.quantile(gaps_ms, 0.99):.0f}",
        f"{tools.send('Runtime.getHeapUsage')['usedSize'] / 1e6:.1f}",
        str(tools.send("Memory.getDOMCounters")["nodes"]),
        f"{monitor.memory_info().rss / 1e6:.0f}",
        f"{cpu:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--speed", type=float, default=60, help="times real time")
    options = parser.parse_args()
    if not CHROMIUM:
        parser.error("There is no chromium on PATH. Install it.")
    with (
        closing(ScriptedDaemon()) as daemon,
        child_monitor(daemon.endpoint) as (process, address),
        headless_chromium() as browser,
    ):
        page, monitor = (
            browser.new_page(viewport={"width": 1920, "height": 1080}),
            psutil.Process(process.pid),
        )
        errors: list[Exception] = []
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(address)
        rows = [["start", *measure(daemon, page, monitor)]]
        play(daemon, 60 * options.minutes, options.speed)
        rows.append([f"{options.minutes:g} min", *measure(daemon, page, monitor)])
    if errors:  # a page that fails to draw would seem smooth
        raise errors[0]
    headings = "frames/s", "p99 gap ms", "page heap MB", "page nodes", "monitor MB", "monitor CPU %"
    print_table(["after", *headings], rows)


if __name__ == "__main__":
    main()
