"""Puts the client's files into its wheel or its sdist, from the checkout or from that sdist.

The wheel keeps them in a folder of its own, which a .pth file adds to the end of the path. So the whole
package comes first wherever both are installed, and removing either leaves the other as it was.
"""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

FOLDER = "harmonica_rt_client"  # as harmonica_rt_client.pth says
FILES = ("__init__.py", "client.py", "errors.py", "protocol.py", "py.typed")


class ClientFiles(BuildHookInterface[Any]):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        here = Path(self.root)
        top = here if (here / "harmonica_rt").is_dir() else here.parent.parent
        places = {top / "harmonica_rt" / name: f"harmonica_rt/{name}" for name in FILES}
        places[top / "LICENSE"] = "LICENSE"
        if self.target_name == "wheel":
            places = {source: f"{FOLDER}/{place}" for source, place in places.items()}
            places[here / f"{FOLDER}.pth"] = f"{FOLDER}.pth"
        build_data["force_include"].update({str(source): place for source, place in places.items()})
