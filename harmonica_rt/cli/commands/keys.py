import os
from pathlib import Path
from typing import Annotated

from typer import Argument

from harmonica_rt.cli import live_options as live
from harmonica_rt.cli.console import results
from harmonica_rt.disk.output import check_outputs, whole_file


def keys(
    name: Annotated[Path, Argument(metavar="NAME", help="Writes NAME.key and NAME.key_secret.")],
    overwrite: live.Overwrite = False,
) -> None:
    """Make a CURVE key pair, for a daemon or for a client."""
    import zmq

    public_path, secret_path = Path(f"{name}.key"), Path(f"{name}.key_secret")
    check_outputs([public_path, secret_path], overwrite)
    public, secret = (key.decode() for key in zmq.curve_keypair())
    certificate = f'curve\n    public-key = "{public}"\n'
    with whole_file(public_path, overwrite) as public_file, whole_file(secret_path, overwrite) as secret_file:
        public_file.write_text(certificate)
        with os.fdopen(os.open(secret_file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(f'{certificate}    secret-key = "{secret}"\n')
    results.print(f"Wrote {public_path}, to hand out, and {secret_path}, to keep on this machine.")
