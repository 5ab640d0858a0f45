"""Two network namespaces that are joined by a cable, and by nothing to the machine's own network."""

import os
import subprocess
import time
from contextlib import ExitStack, contextmanager

import pytest

from tests.support.cli import COMMAND

_HOLD = ("sh", "-c", "echo && exec cat")  # says that it is there, and stays until its input ends


class Host:
    def __init__(self, stack, maker, address, folder):
        self.address, self._stack, self._folder = address, stack, folder
        holder = subprocess.Popen([*maker, *_HOLD], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        stack.enter_context(holder)
        if not holder.stdout.readline():
            pytest.skip("network namespaces cannot be made here")
        self.pid = holder.pid
        self.enter = "nsenter", "-t", str(self.pid), "-U", "-n", "--preserve-credentials"

    def do(self, command):
        subprocess.run([*self.enter, *command.split()], check=True, capture_output=True)

    def start(self, *arguments, **options):
        """`harmonica-rt`, with the lab's lsl_api.cfg. It ends with the hosts."""
        environment = os.environ | {"LSLAPICFG": str(self._folder / "lsl_api.cfg")}
        command = [*self.enter, *COMMAND, *map(str, arguments)]
        process = self._stack.enter_context(subprocess.Popen(command, env=environment, text=True, **options))
        self._stack.callback(process.kill)
        return process

    @contextmanager
    def throttled(self, rate, queue_bytes):
        """What this host sends then waits in a queue, and is dropped where that is full."""
        self.do(f"tc qdisc add dev cable root tbf rate {rate} burst 4000 limit {queue_bytes}")
        yield
        self.do("tc qdisc del dev cable root")

    def pull_cable(self, seconds):
        self.do("ip link set cable down")
        time.sleep(seconds)
        self.do("ip link set cable up")


@contextmanager
def two_hosts(folder):
    (folder / "lsl_api.cfg").write_text("[lab]\nKnownPeers = {10.9.0.1, 10.9.0.2}\nSessionID = two hosts\n")
    with ExitStack() as stack:
        try:
            far = Host(stack, ("unshare", "-r", "-n"), "10.9.0.1", folder)
            near = Host(stack, (*far.enter, "unshare", "-n"), "10.9.0.2", folder)
            far.do(f"ip link add name cable type veth peer name cable netns {near.pid}")
            for host in far, near:
                host.do(f"ip address add {host.address}/24 dev cable")
                host.do("ip link set lo up")
                host.do("ip link set cable up")
            far.do("sysctl -w net.ipv4.tcp_retries2=2")  # a sender that gives up soon, as Windows does
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"network namespaces cannot be joined here: {error}")
        yield far, near
