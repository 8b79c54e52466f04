"""The pool on several nodes, with a real etcd and the local provider."""

import os
import signal

import psycopg
import pytest

from testbed import Relay
from testbed.pool import Provider
from testbed.server import wait_until
from testbed.workspace import program

# About sixty results fill a node.
FUNCTION = """
CREATE EXTENSION delta;
CREATE FUNCTION f(x int) RETURNS text LANGUAGE plpgsql IMMUTABLE
  AS $$ BEGIN RAISE NOTICE 'ran'; RETURN rpad(x::text, 1000, '.'); END $$;
SELECT delta.memoize('f(int)');
"""


@pytest.fixture
def provider(workspace):
    provider = Provider(workspace)
    yield provider
    provider.stop_all()


@pytest.fixture
def join(provider, etcd, new_server):
    """Starts a server in the pool, and returns a session on it."""
    def start(via=None, **settings):
        # A busy machine must not pass for a dead node. A test shortens the timeout for its fault.
        settings = {"pool_node_size": "64kB", "pool_timeout": "20s", "etcd": etcd.url, **settings}
        named = {f"delta.{name}": value for name, value in settings.items()}
        server = new_server(named | {"statement_timeout": "60s"}, preload=True)
        if via:
            via.target_port = server.port
        server.set("delta.advertise", f"host=127.0.0.1 port={(via or server).port} user=postgres")
        session = server.connect()
        session.sql(FUNCTION)
        session.settle()
        return session

    return start


def runs(session, count):
    """Calls f on `count` arguments, checks the answers, and says how often it really ran."""
    session.notices.clear()
    right = "SELECT bool_and(f(i) = rpad(i::text, 1000, '.')) FROM generate_series(1, %s) i"
    assert session.value(right, [count])
    return session.notices.count("ran")


def loads(session):
    session.settle()
    return session.column("SELECT load FROM delta.pool_nodes")


def kill_worker(session):
    """The server starts over, as after any crash."""
    pid = session.value("SELECT pid FROM pg_stat_activity WHERE backend_type = 'delta pool'")
    os.kill(pid, signal.SIGKILL)
    wait_until(lambda: "reinitializing" in session.server.log(), "the server to start over")
    wait_until(lambda: "ready to accept" in session.server.log().split("reinitializing")[-1])
    session.server.forget_log()
    session.close()


def test_the_pool_grows_without_losing_results_and_shrinks_when_idle(join, provider):
    cache = join(pool_provider=provider.command)
    assert runs(cache, 150) == 150
    grown = loads(cache)
    assert 3 <= len(grown) <= 5 and max(grown) <= 1
    assert len(provider.nodes()) == len(grown) - 1
    assert runs(cache, 150) == 0
    assert cache.value("SELECT sum(hits) FROM delta.pool_nodes") == 150

    cache.set("delta.pool_slice", "100ms")
    cache.set("delta.pool_window", 3)
    wait_until(lambda: loads(cache) == [0], "the pool to shrink")
    cache.settle()  # The last node leaves the ring before it is stopped.
    assert provider.nodes() == []


def test_servers_share_results_and_another_takes_over_from_the_coordinator(join):
    first = join()
    second = join()
    assert runs(first, 90) == 90
    assert len(loads(second)) == 2
    assert runs(second, 90) == 0

    # The type has another OID on each server, and what a STABLE function reads may differ.
    for session, number in [(first, 1), (second, 2)]:
        session.sql("SET delta.staleness = '1h';" + "CREATE TABLE t (); DROP TABLE t;" * number)
        session.sql(f"CREATE TABLE t AS SELECT {number} AS n, 'a'::text AS s")
        session.sql(
            "CREATE FUNCTION pairs() RETURNS SETOF t IMMUTABLE RETURN ROW(7, 'b')::t;"
            "CREATE FUNCTION own() RETURNS int STABLE RETURN (SELECT n FROM t);"
            "SELECT delta.memoize('pairs()'), delta.memoize('own()')"
        )
        assert session.sql("SELECT *, own() FROM pairs()") == [(7, "b", number)]
    assert second.value("SELECT hits FROM delta.pool_stats WHERE function::text ~ 'pairs'") == 1

    second.set("delta.pool_timeout", "500ms")
    first.server.stop("immediate")
    assert 0 < runs(second, 90) < 90
    [load] = loads(second)
    assert load <= 1 and second.value("SELECT coordinator FROM delta.pool_nodes")


def test_a_hit_is_one_round_trip_and_many_hits_are_few(join):
    with Relay(0) as relay:
        # The first node has room for everything, so the caller gets no bucket.
        join(via=relay, pool_node_size="4MB")
        caller = join()
        assert runs(caller, 1000) == 1000
        with relay.measure() as one:
            assert runs(caller, 1) == 0
        with relay.measure() as many:
            assert runs(caller, 1000) == 0
        assert one.round_trips == 1 and many.round_trips < 50

        caller.set("delta.pool_timeout", "100ms")
        relay.freeze()
        assert runs(caller, 20) == 20
        relay.restore()


def test_a_dead_node_is_replaced_and_the_limit_holds(join, provider, workspace):
    cache = join(pool_provider=provider.command, pool_max_nodes=2)
    runs(cache, 200)
    assert [load <= 1 for load in loads(cache)] == [True, True]
    [node] = provider.nodes()
    cache.set("delta.pool_timeout", "2s")
    workspace.run(program("pg_ctl"), "stop", "--mode=immediate", f"--pgdata={node}")
    assert runs(cache, 100) > 0
    wait_until(lambda: len(loads(cache)) == 2 and not node.exists(), "a new node", seconds=120)
    assert len(provider.nodes()) == 1


def test_a_bad_provider_costs_only_results(join, provider, workspace):
    cache = join()
    patient = {"delta.pool_provider_timeout": "1min", "delta.pool_timeout": "20s"}
    short_run, short_greeting = ({name: "300ms"} for name in patient)
    for command, complaint, timeouts in [
        ("false", "status 1", {}),
        ("sleep 60; :", "did not end", short_run),
        ("while echo $(seq 9999); do :; done; :", "failed", short_run),
        ("echo nonsense; :", "no connection string", {}),
        (f"echo host={workspace.path}/nowhere; :", "of no use", short_greeting),
        (f"echo host={workspace.path} port={cache.server.port} user=postgres; :", "already", {}),
    ]:
        cache.server.forget_log()
        cache.server.set_all(patient | timeouts | {"delta.pool_provider": command})
        runs(cache, 100)
        [load] = loads(cache)
        assert load <= 1 and complaint in cache.server.log()

    cache.set("delta.pool_provider", f'run() {{ {provider.command} "$@" && [ $1 = stop ]; }}; run')
    runs(cache, 100)
    assert len(loads(cache)) == 1 and provider.nodes() == []


def test_a_node_that_starts_as_the_coordinator_dies_is_stopped(join, provider, workspace):
    gate = workspace.path / "gate"
    held = f"until [ -e {gate} ]; do sleep 0.05; done"
    cache = join(pool_provider=f'run() {{ {provider.command} "$@"; {held}; }}; run')
    assert runs(cache, 100) == 100
    assert runs(cache, 100) == 0, "calls do not wait for the node, and their results are kept"
    wait_until(provider.nodes, "a node to start", seconds=120)
    kill_worker(cache)
    gate.touch()
    wait_until(lambda: provider.nodes() == [], "the node to be stopped", seconds=120)
    assert loads(cache) == [0]


def test_a_move_that_is_cut_short_is_finished_by_the_next_coordinator(join):
    with Relay(0) as relay:
        first = join()
        second = join(via=relay)
        relay.delay = 0.15
        runs(first, 90)
        moved = "SELECT entries FROM delta.pool_nodes WHERE NOT coordinator"
        wait_until(lambda: second.value(moved), "the move to begin")
        kill_worker(first)
        relay.delay = 0
        runs(first, 90)
        assert max(loads(first)) <= 1
        assert runs(second, 90) == 0
        assert first.value("SELECT sum(entries) FROM delta.pool_nodes") == 90


def test_a_server_that_has_yet_to_read_the_ring_uses_its_overflow(join, etcd):
    etcd.stop()
    cache = join()
    assert runs(cache, 90) == 90
    assert runs(cache, 90) == 0
    etcd.start()
    wait_until(lambda: max(loads(cache)) <= 1, "the coordinator to make room")


def test_without_etcd_calls_go_on_and_no_node_is_forgotten(join, provider, etcd):
    cache = join(pool_provider=provider.command)
    runs(cache, 80)
    assert len(loads(cache)) == 2
    etcd.stop()
    assert runs(cache, 90) == 10
    cache.settle()
    etcd.restart(wipe=True)
    wait_until(lambda: b"node-" in etcd.entries().get("/delta/pool/layout", b""), "the layout")
    assert runs(cache, 90) == 0
    cache.set("delta.pool_provider", "")
    cache.set("delta.etcd", "")
    wait_until(lambda: provider.nodes() == [], "the last member to stop the nodes")


def test_a_pool_or_a_server_of_another_version_is_left_alone(join, etcd):
    newer = b"v2 what is to come"
    etcd.put("/delta/pool/layout", newer)
    etcd.put("/delta/pool/members/7", newer)
    cache = join()
    assert [runs(cache, 10) for _ in range(2)] == [10, 0]
    cache.settle()
    kept = etcd.entries("/delta/pool/")
    assert kept["/delta/pool/layout"] == newer and "/delta/pool/coordinator" not in kept
    for activity in ("tend the pool", "admit a server to the pool"):
        assert cache.server.log().count(f"{activity}: the servers run different versions") == 1
    with pytest.raises(psycopg.errors.FeatureNotSupported, match="different versions"):
        cache.sql("SELECT delta.pool_serve(%s)", [newer])

    etcd.put("/delta/pool/layout", "junk")
    assert len(loads(cache)) == 1
    kept = etcd.entries("/delta/pool/")
    del kept["/delta/pool/members/7"]
    assert len(kept) == 4 and all(value.startswith(b"v1 ") for value in kept.values())


def test_the_local_provider_stops_only_its_own_nodes(provider, workspace):
    bystander = workspace.path / "bystander"
    workspace.run("mkdir", bystander)
    for arguments in [["stop", f"host={bystander}"], ["stop", "nonsense"], ["restart"], []]:
        with pytest.raises(RuntimeError, match="no node under|Usage"):
            workspace.run(*provider.arguments, *arguments)
    workspace.run(*provider.arguments, "stop", f"host={workspace.path}/node-gone00 port=5432")
    assert bystander.exists()
