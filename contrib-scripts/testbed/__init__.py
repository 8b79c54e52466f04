"""Throw-away PostgreSQL servers that run this checkout's build of Delta.

The tests, the demo and the benchmark share this package. Nothing is installed, and nothing
outlives the process:

    with Workspace() as workspace:
        repository = Server(workspace, "repository").start()
        with repository.connect() as session:
            session.sql("CREATE EXTENSION delta")
"""

from testbed.etcd import Etcd
from testbed.relay import Relay, Traffic
from testbed.server import Server
from testbed.session import Row, Session
from testbed.site import Site
from testbed.workspace import CHECKOUT, Workspace

__all__ = [
    "CHECKOUT", "Etcd", "Relay", "Row", "Server", "Session", "Site", "Traffic", "Workspace",
]
