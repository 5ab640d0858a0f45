import re
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from harmonica_rt.workflows.child import child_process

# The demo's own calibration is tested in tests/live. Here the tiny world stands in for it.
DEMO = """
from harmonica_rt.cli import app, commands
from tests.support import world
commands.demo._simulate_and_calibrate = lambda seed, seconds, *_: (world.model(), None, world.record(seconds))
app.main()
"""


def test_the_demo_shows_its_report_and_its_monitor_and_takes_both_away_when_stopped(page):
    with child_process("-c", DEMO, "demo", "--monitor", cwd=Path(__file__).parents[2]) as demo:
        addresses = (each for line in demo.stderr for each in re.findall(r"(?:file|http)://\S+", line))
        report, monitor = next(addresses), next(addresses)
        page.goto(report)
        assert "4\nmotor units" in page.inner_text("#assessment")
        page.goto(monitor)
        page.wait_for_selector("#firing:text-is('4 / 4')")
    page.wait_for_selector("#state:text-is('Monitor lost')")
    assert not Path(url2pathname(urlsplit(report).path)).exists()
