"""Runs that span hosts: the listening side's checks, and the joining side."""

import ipaddress
import re
import socket
import sys
from collections.abc import Sequence
from pathlib import Path

from skycell.launch.processes import keys
from skycell.launch.running.node_code import locate
from skycell.nodes.runners.checks import check_plug_in
from skycell.nodes.runners.code import BUILT_IN, Code, LoadedCode
from skycell.nodes.runners.plugins import PlugIn
from skycell.nodes.runners.process_runner import serve
from skycell.protocol.transport.authenticator import RemoteNodes
from skycell.protocol.transport.node_socket import Credentials
from skycell.sim.basics.errors import InputError
from skycell.sim.scenario.names import BUILT_IN_NAME, NAME

ADDRESS = re.compile(r"(?:tcp://)?(\[[0-9a-fA-F:.]+\]|[\w.*-]+):(\d{1,5}|\*)")


def invite(
    listen: str | None, names: Sequence[str], key_folder: Path | None, flag: str = "--listen"
) -> RemoteNodes | None:
    if listen is None and not names:
        return None
    if listen is None or not names:
        raise InputError("--listen ADDRESS and --remote NAME,... go together")
    host, port = _parse(flag, listen, key_folder)
    _check_free(flag, host, port)
    if key_folder is None:
        return RemoteNodes(f"tcp://{host}:{port}", tuple(names))
    allowed = {keys.public_key(key_folder, name): name for name in names}
    if len(allowed) < len(set(names)):
        raise InputError(f"two nodes in {key_folder} have the same key; give each its own with skycell keygen")
    return RemoteNodes(f"tcp://{host}:{port}", tuple(names), keys.key_pair(key_folder, "clock")[1], allowed)


def join_run(
    name: str, connect: str, key_folder: Path | None, reference: str | None, solver: str | None, fallback: str | None
) -> str | None:
    """Be this node until the run ends. Returns the error that ended it early, if any."""
    if not NAME.fullmatch(name):
        raise InputError(f"{name!r:.60} is no node name; give one of the run's --remote names")
    credentials = credentials_for(name, connect, key_folder)
    stem = name.rstrip("0123456789")
    role = stem if BUILT_IN_NAME.fullmatch(name) and stem in BUILT_IN else "extra"
    node = _checked("--class", reference, role) if reference else None
    if node is None and role == "extra":
        raise InputError(f"{name} is not a built-in node; name its code with --class FILE:NAME")
    code = Code(
        node or PlugIn.locate(BUILT_IN[role]),
        solver=_checked("--solver", solver, None) if solver else None,
        fallback=_checked("--fallback", fallback, None) if fallback else None,
    )
    print(
        f"{name} runs {code.node.reference}, and joins {credentials.address} once a run listens there", file=sys.stderr
    )
    return serve(lambda setup: LoadedCode(code, setup.scenario["seed"], name, alone=True), credentials)


def _checked(flag: str, reference: str, role: str | None) -> PlugIn:
    plug_in = locate(flag, reference)
    for notice in check_plug_in(flag, plug_in, role, 0, {}).notices:
        print(f"note: {notice}", file=sys.stderr)
    return plug_in


def credentials_for(name: str, connect: str, key_folder: Path | None) -> Credentials:
    host, port = _parse("--connect", connect, key_folder)
    if "*" in (host, port) or port == "0":
        raise InputError(f"--connect {connect}: give the host and the port that the run printed")
    pair = None if key_folder is None else (*keys.key_pair(key_folder, name), keys.public_key(key_folder, "clock"))
    return Credentials(f"tcp://{host}:{port}", name, keys=pair)


def _parse(flag: str, address: str, key_folder: Path | None) -> tuple[str, str]:
    found = ADDRESS.fullmatch(address)
    if not found or (found[2] != "*" and int(found[2]) > 65535):
        raise InputError(f"{flag} {address}: should be tcp://HOST:PORT, as in tcp://127.0.0.1:5555")
    host = "127.0.0.1" if found[1] == "localhost" else found[1]
    if key_folder is None and not _is_loopback(host):
        raise InputError(f"{flag} {address} is not loopback, so it needs --keys DIR; make them with skycell keygen")
    return host, found[2]


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


def _check_free(flag: str, host: str, port: str) -> None:
    try:
        address = ipaddress.ip_address("0.0.0.0" if host == "*" else host.strip("[]"))
        with socket.socket(socket.AF_INET6 if address.version == 6 else socket.AF_INET) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((str(address), 0 if port == "*" else int(port)))
    except (OSError, ValueError) as error:
        raise InputError(
            f"{flag}: cannot listen on {host}:{port} ({error}); use a free port at this host's IP"
        ) from None
