"""The client's own package, built as a release is: an sdist, and a wheel from that."""

import importlib.metadata
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import msgpack
import pytest
import zmq
from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder

import harmonica_rt

ROOT = Path(__file__).parents[3]
PROGRAM = """
import site; site.addsitedir("site")
from harmonica_rt import client
with client.Client("inproc://none") as each: print(each.poll(0), each.drive, "rt_client" in client.__file__)
"""


@pytest.fixture
def site(tmp_path):
    (sdist,) = SdistBuilder(str(ROOT / "tools/client")).build(directory=str(tmp_path))
    with tarfile.open(sdist) as archive:
        archive.extractall(tmp_path / "unpacked", filter="tar")
    (project,) = (tmp_path / "unpacked").iterdir()
    (wheel,) = WheelBuilder(str(project)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(site := tmp_path / "site")
    for module in msgpack, zmq:
        (site / module.__name__).symlink_to(Path(module.__file__).parent)
    return site


def printed(site):
    command = [sys.executable, "-S", "-E", "-c", PROGRAM]
    return subprocess.run(command, cwd=site.parent, stdout=subprocess.PIPE, text=True).stdout


def test_it_works_with_pyzmq_and_msgpack_alone(site):
    (installed,) = importlib.metadata.distributions(path=[str(site)])
    assert set(installed.requires) < set(importlib.metadata.requires("harmonica-rt"))
    assert sorted(each.partition(">")[0] for each in installed.requires) == ["msgpack", "pyzmq"]
    assert (installed.version, printed(site)) == (harmonica_rt.__version__, "[] 0.0 True\n")


def test_it_shares_no_file_with_the_whole_package_which_comes_first(site):
    (site / "harmonica_rt").symlink_to(ROOT / "harmonica_rt")
    assert printed(site) == "[] 0.0 False\n"
