from importlib.metadata import requires

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tools import bootstrap


def test_each_dependency_has_a_floor_to_try_and_a_tested_version_in_its_range():
    def by_name(lines):
        return {canonicalize_name(name): version for name, version in (each.split("==") for each in lines)}

    floors = by_name(bootstrap.floors())
    tested = by_name((bootstrap.ROOT / "tools/constraints.txt").read_text().splitlines()[1:])
    needed = [each for each in map(Requirement, requires("harmonica-rt")) if not each.marker]
    assert len(needed) > 10
    for each in needed:
        name = canonicalize_name(each.name)
        assert floors[name] in each.specifier
        assert tested[name] in each.specifier
