import re
from ast import literal_eval
from importlib import import_module
from pathlib import Path

import pytest
from typer.main import get_command

import harmonica_calibrate
import harmonica_rt
from harmonica_rt.cli.app import app
from harmonica_rt.decoding.policy import POLICY
from tools.policy_table import with_present_table

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = get_command(app).commands
SETTINGS = (ROOT / "docs" / "settings.md").read_text(encoding="utf-8")
CONSTANTS = re.findall(r"^\| `([A-Z_]+)` \| (.*?) \| (.*?) \|", SETTINGS, re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_commands_have_the_options_shown(page):
    text = page.read_text(encoding="utf-8").replace("\\\n", " ")
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not anchor or anchor in anchors(linked)
    for name, rest in re.findall(
        r"(?:^ *|`)harmonica-rt ([a-z]+)((?: [^`#\n]*)?)(?=[`#]|$)", text, re.MULTILINE
    ):
        if name != "session":  # the name of a file format
            options = {flag for each in COMMANDS[name].params for flag in each.opts + each.secondary_opts}
            assert set(re.findall(r"--[a-z-]+", rest)) <= options


def test_every_command_and_public_name_is_in_the_manual():
    commands, api = ((ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("commands.md", "api.md"))
    assert [name for name in COMMANDS if f"`{name}`" not in commands] == []
    assert [name for name in harmonica_rt.__all__ + harmonica_calibrate.__all__ if name not in api] == []


def test_the_manuals_table_of_causes_is_the_decoders():
    text = (ROOT / "docs" / "checks.md").read_text(encoding="utf-8")
    assert with_present_table(text) == text
    assert [cause for cause in POLICY if f"| `{cause}` |" not in text] == []


@pytest.mark.parametrize(("name", "value", "link"), CONSTANTS, ids=[row[0] for row in CONSTANTS])
def test_a_constant_in_the_settings_is_defined_in_its_file_with_its_value(name, value, link):
    path = re.search(r"\]\(\.\./(.*)\)", link)[1]
    assert re.search(rf"^(\w+, )*{name}(, \w+)* = ", (ROOT / path).read_text("utf-8"), re.MULTILINE)
    module = import_module(path.removeprefix("calibrate/").removesuffix(".py").replace("/", "."))
    if value != "see the file":
        assert getattr(module, name) == literal_eval(value.strip("`"))


def test_every_row_of_the_settings_is_a_constant_or_an_option_of_its_command():
    options = re.findall(r"^\| `(--[a-z-]+)` \| .*? \| `(\w+)` \|", SETTINGS, re.MULTILINE)
    for option, command in options:
        assert option in {flag for each in COMMANDS[command].params for flag in each.opts}
    assert len(options) + len(CONSTANTS) == SETTINGS.count("\n| `")


def test_the_files_and_folders_that_the_architecture_names_exist():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    roots = [ROOT / name for name in ("harmonica_rt", "calibrate", "tests", "tools")]
    paths = [path for root in roots for path in (root, *root.rglob("*"))]
    named = re.findall(r"`([\w/]+(?:\.py|/))`", text)
    assert [name for name in named if not any(path.match(name) for path in paths)] == []


def test_the_api_example_runs(recording, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    harmonica_rt.save_recording(recording, "session.h5")
    names = {}
    exec(
        re.search(r"```python\n(.*?)```", (ROOT / "docs" / "api.md").read_text("utf-8"), re.DOTALL)[1], names
    )
    assert names["decoder"].samples_seen == len(recording.emg)
    assert len(harmonica_rt.load_model("notebook.model.h5").units) >= 3


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_need_nothing_that_only_a_unix_shell_does(page):
    text = page.read_text(encoding="utf-8")
    assert re.findall(r"^ *harmonica-rt [^#\n]*['\\$].*|`'[^`]*'`", text, re.MULTILINE) == []


def test_commands_carry_no_comment_which_cmd_would_pass_on():
    lines = [line for page in PAGES for line in page.read_text("utf-8").splitlines()]
    commands = [line for line in lines if line.startswith(("harmonica-rt ", "python ", "pip "))]
    assert len(commands) > 10
    assert [line for line in commands if "#" in line] == []
