"""Caches that cooperate through one etcd, in front of one repository."""

from __future__ import annotations

from collections.abc import Mapping

from testbed.etcd import Etcd
from testbed.relay import Relay
from testbed.server import Server
from testbed.session import Session, literal
from testbed.site import Site

PEER_ROLE = "delta_peer"


class Member(Site):
    """A cache with its own link to the repository. Peers reach it through the relay `door`, and log
    in with a password, as a role that may only call delta.lend."""

    def __init__(self, repository: Session, cache: Session, password: str = "reader") -> None:
        super().__init__(repository, cache, password=password)
        self.server: Server = cache.server
        self.door = Relay(self.server.port)
        self.address = f"host={self.door.host} port={self.door.port}"
        if not cache.sql("SELECT 1 FROM pg_roles WHERE rolname = %s", [PEER_ROLE]):
            cache.sql(f"CREATE ROLE {PEER_ROLE} LOGIN PASSWORD {literal('peer-' + password)}")
        cache.sql(f"GRANT EXECUTE ON FUNCTION delta.lend TO {PEER_ROLE}")
        self.passfile = self.server.data / "peers.pgpass"
        self.passfile.write_text(f"*:*:*:{PEER_ROLE}:peer-{password}\n")
        self.passfile.chmod(0o600)
        self.server.workspace.hand_over(self.passfile)

    def __exit__(self, *_: object) -> None:
        self.door.close()
        self.link.close()

    def join(self, etcd: Etcd, settings: Mapping[str, object] | None = None) -> None:
        self.server.set_all(
            {
                "delta.etcd": etcd.url,
                "delta.advertise": self.address,
                "delta.peer_user": PEER_ROLE,
                "delta.peer_options": f"passfile={self.passfile}",
                **(settings or {}),
            }
        )
        self.cache.settle()

    def peer_bytes(self) -> int:
        return int(self.cache.value("SELECT coalesce(sum(peer_bytes), 0) FROM delta.stats"))
