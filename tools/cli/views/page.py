"""The live page, as `watch` and `demo` open it."""

import errno
import socket
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from ipaddress import ip_address
from typing import Annotated

import typer

from ....job.settings import Settings
from ..errors import USAGE, UserError
from ..terminal import note

PORT = 8765
PortFlag = Annotated[
    int | None,
    typer.Option(
        min=0, max=65535, metavar="N", help=f"The page's port; 0 takes any.  [default: {PORT}]"
    ),
]
_LOOPBACK = "127.0.0.1"


@contextmanager
def listen(host: str | None, port: int | None) -> Iterator[socket.socket]:
    """The page's socket. Take it first, so that a mistake shows before anything has started."""
    if missing := [name for name in ("plotly", "starlette", "uvicorn") if not find_spec(name)]:
        raise UserError(
            f"--web needs the extra `web`, and {missing[0]} is not installed; in segstream's "
            "checkout, run `make install` or `pip install '.[web]'`"
        )
    host, port = (host or _LOOPBACK).strip("[]"), PORT if port is None else port
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, UnicodeError, TypeError) as error:
        code = getattr(error, "errno", None)
        if code in (errno.EADDRINUSE, errno.EACCES):
            cause = "is in use" if code == errno.EADDRINUSE else "is not open to this user"
            raise UserError(
                f"port {port} {cause}; pick another with --port, or any with --port 0"
            ) from None
        raise UserError(
            f"cannot listen on {host}; give --host an address of this machine", USAGE
        ) from None
    with listener:
        yield listener


@contextmanager
def show(
    listener: socket.socket, settings: Settings, pattern: str = "*", hosts: Collection[str] = ()
) -> Iterator[None]:
    """Serve the page while the block runs, and say where."""
    from ...web.board import Board
    from ...web.feed import Feed
    from ...web.server import serving

    host, port = listener.getsockname()[:2]
    address = ip_address(host)
    if address.is_unspecified:
        hosts = [*hosts, socket.gethostname()]
        address = ip_address(_LOOPBACK if address.version == 4 else "::1")
    name = f"[{address}]" if address.version == 6 else address
    with Feed(settings, Board(pattern)) as feed, serving(feed, listener, hosts):
        note(f"The page is at http://{name}:{port}/ until Ctrl-C.")
        if not ip_address(host).is_loopback:
            note("It has no login: whoever can reach this port can read the streams.", "yellow")
        yield
