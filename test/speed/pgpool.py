"""Runs pgpool-II with its query cache, at the near end of a site's link."""

from __future__ import annotations

import contextlib
import shutil
import signal
import tempfile
from collections.abc import Iterator
from pathlib import Path

import psycopg

from testbed import Site
from testbed.console import Failure
from testbed.server import wait_until

# It listens on no address, so these only name its sockets, in a folder of its own.
PORT, CONTROL_PORT = 9999, 9898


def _answers(conninfo: str) -> bool:
    try:
        psycopg.connect(conninfo).close()
    except psycopg.OperationalError:
        return False
    return True


@contextlib.contextmanager
def query_cache(site: Site, lifetime: int) -> Iterator[str]:
    """Gives the connection string. A result is kept for `lifetime` seconds."""
    program = shutil.which("pgpool") or shutil.which("pgpool", path="/usr/sbin")
    if program is None:
        raise Failure("pgpool is not installed; on Debian, install the package pgpool2")
    workspace = site.cache.server.workspace
    folder = Path(tempfile.mkdtemp(prefix="pgpool", dir=workspace.path))
    settings = {
        "backend_clustering_mode": "raw",
        "backend_hostname0": site.link.host,
        "backend_port0": site.link.port,
        "listen_addresses": "",
        "pcp_listen_addresses": "",
        "port": PORT,
        "pcp_port": CONTROL_PORT,
        "unix_socket_directories": folder,
        "socket_dir": folder,  # Its name before version 4.4.
        "pcp_socket_dir": folder,
        "pid_file_name": folder / "pid",
        "logdir": folder,
        "pool_passwd": folder / "passwords",
        "num_init_children": 4,
        "sr_check_period": 0,
        "memory_cache_enabled": "on",
        "memqcache_oiddir": folder / "tables",
        "memqcache_expire": lifetime,
    }
    (folder / "pgpool.conf").write_text("".join(f"{k} = '{v}'\n" for k, v in settings.items()))
    (folder / "passwords").write_text(f"{site.remote_user}:TEXT{site.remote_password}\n")
    (folder / "pcp.conf").touch()
    workspace.hand_over(folder)
    conninfo = psycopg.conninfo.make_conninfo(
        host=str(folder), port=PORT, dbname=site.repository.dbname,
        user=site.remote_user, password=site.remote_password,
    )
    command: list[str | Path] = [
        program, "--dont-detach", "-f", folder / "pgpool.conf", "-F", folder / "pcp.conf"
    ]
    with (folder / "log").open("wb") as log:
        process = workspace.spawn(command, output=log.fileno())
    try:
        wait_until(lambda: process.poll() is not None or _answers(conninfo), "pgpool to start")
        if process.poll() is not None:
            raise Failure(f"pgpool did not start:\n{(folder / 'log').read_text()}")
        yield conninfo
    finally:
        process.send_signal(signal.SIGINT)  # A fast shutdown.
        process.wait()
