"""The bytes of many clients that ask for one region at once, beside those of one client."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from bench.client import Client
from bench.race import check_answer
from bench.workloads import Query
from speed.rig import ROUND_TRIP, STALENESS, Rig
from testbed.console import size
from testbed.relay import Traffic
from testbed.site import make_stars, publish

CLIENTS = 40
TARGET = 1.5
# A table of its own, since its rows are changed.
TABLE = "variable_star"
CONE = "q3c_radial_query(ra, dec, 80, 10, 20)"
REGION = Query("cone", f"SELECT id, ra, dec, bt, vt FROM {TABLE} WHERE {CONE}")


def traffic_of(rig: Rig, clients: int, stale: bool, staleness: int, connected: bool) -> Traffic:
    site = rig.cold(relayed=True)
    site.share(TABLE, partition_by=None)
    site.cache.sql(f"ALTER DATABASE {site.cache.dbname} SET delta.staleness = '{staleness}s'")
    if stale:
        site.cache.load(TABLE, CONE)
    with contextlib.ExitStack() as stack:
        crowd = [Client(site.cache) for _ in range(clients)]
        for client in crowd:
            stack.callback(client.close)
        for client in crowd if connected else []:
            client.rows("SET delta.enabled = off")
            client.rows(f"SELECT id FROM {TABLE} LIMIT 1")
            client.rows("RESET delta.enabled")
        if stale:
            rig.repository.sql(f"UPDATE {TABLE} SET vt = vt + 1 WHERE id % 4 = 0 AND {CONE}")
        truth = rig.oracle.rows(REGION.sql)
        site.link.delay = ROUND_TRIP / 2
        with site.link.measure() as traffic:
            for client in crowd:
                client.send(REGION.sql)
            for client in crowd:
                check_answer(REGION, client.receive(), truth)
    return traffic


def crowd(rig: Rig) -> Iterator[list[object]]:
    yield ["One region", "One client", f"{CLIENTS} clients", "Connections", "Ratio", f"{TARGET}×"]
    make_stars(rig.repository, 100_000, TABLE)
    publish(rig.repository, TABLE, "htm(ra, dec)")
    for stale, staleness in ((False, STALENESS), (False, 0), (True, 0)):
        for connected in (False, True):
            one, many = (traffic_of(rig, n, stale, staleness, connected) for n in (1, CLIENTS))
            ratio = many.bytes / one.bytes
            case = f"{'Stale' if stale else 'Cold'}, at staleness {staleness} s"
            yield [
                case + (", already connected" if connected else ""),
                size(one.bytes), size(many.bytes), many.connections,
                f"{ratio:.2f}×", "met" if ratio <= TARGET else "MISSED",
            ]
