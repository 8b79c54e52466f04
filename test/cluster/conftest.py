"""Fixtures for tests on real servers. The classes are in contrib-scripts/testbed/.

Two servers last for the whole run: a repository, and a cache that preloads Delta. Each test gets
fresh databases; its roles and `set` calls are undone afterwards. A crashed backend fails the test,
and a failed test shows the servers' logs.

A query that is repeated is soon `local`, since its answer is remembered. A test or a file that
repeats one to see which rows are held, or why it ships, has the mark `without_answers`.

Fixtures
    site          Both databases with the extension created, and the foreign server `archive`.
                  The superuser is mapped to `reader` (password `reader`), who may only SELECT
                  from tables in schema public.
    repository    A Session on the repository's database alone (it is `site.repository`).
    cache         A Session on the cache's database alone (it is `site.cache`).
    new_server    new_server(settings={}, preload=False) starts a Server for this test only.
    archive_site  archive_site(12) makes a Site of the `cache` and a server of that version of
                  PostgreSQL, without Delta: use .share(table, None, tracking="checksum", ...).
                  More arguments are added to its CREATE DATABASE.
    etcd          A running Etcd for this test only: .url .entries(prefix) .put() .stop() .start()
                  .restart(wipe=False) .freeze() .thaw()
    new_member    new_member(settings={}) makes a Site whose cache has joined that etcd, on a
                  server of its own (testbed/fleet.py). There may be three.
    icu           Skips the test if the server was built without ICU.
    shared_data   The folder of public test data; skips the test where there is none.

Site
    .stars(count=2000, table="star", partition_by="htm(ra, dec)", depth=None, seed=1)
                  Creates, publishes and imports star(id bigint PRIMARY KEY, ra, dec float8,
                  bt, vt, pmra, pmdec real, flags int, name text). `.add_stars(count)` adds more.
    .share(table, partition_by="htm(ra, dec)", depth=None, **foreign_table_options)
                  Publishes and imports. With partition_by=None it only imports.
    .extension("q3c", "pg_sphere")    Creates them at both ends and lists them in `extensions`.
                  The test is skipped if the server lacks one. For mere cones, see testbed/cones.py.
    .add_server(name, **options)      One more foreign server over the same link.
    .assert_same(query, params=None, route=None, ordered=False, tolerance=0, session=None)
                  Compares with the superuser's answer on the repository, and returns the rows.
    .link         The Relay between them.

Session (autocommit; errors are psycopg's, with .sqlstate and .diag.message_hint)
    .sql(query, params) -> rows    .value()    .column()    .records()    .copy(table, rows)
    .connect(user=None)            Another session; no password is asked.
    .transaction(mode="")          `with`: another session, between BEGIN and COMMIT.
    .set(name, value)              ALTER SYSTEM and reload.
    .load(table="star", where=None)    .evict()    .settle()    .route()    .decision()
    .notices    .pid    .dbname    .conninfo    .connection    .server

Server (over TCP, `postgres` is trusted and any other role needs its password)
    .stop()  .start()  .restart()  .crash()  .reload()  .host  .port  .connect(dbname, user)
    .log()                         What was logged during this test.
    .forget_log()                  Call it after killing a backend on purpose.
    .standby()  .catch_up(primary)  .promote()  .backup()  .restore(backup)

Relay
    with site.link.measure() as traffic: ...    then .bytes, .sent, .received, .round_trips
    .delay = seconds each way    .bandwidth = bytes a second    .target_port
    .freeze()    .cut(stay_down=False)    .cut_after(received_bytes)    .restore()

Without a site: `from testbed.site import make_stars, publish`. To poll:
`from testbed.server import wait_until`.
"""

import contextlib
import functools
import itertools
import os
from pathlib import Path

import pytest

from testbed import CHECKOUT, Etcd, Server, Site, Workspace, cones, postgres
from testbed.fleet import Member
from testbed.server import wait_until

# A hung statement fails its test instead of stalling the run.
SETTINGS = {"statement_timeout": "120s"}
# No route should depend on how busy the machine is. test_time_guard.py turns the guard on.
# Nor should a loader's question about indexes add to a test's bytes.
CACHE_SETTINGS = SETTINGS | {"delta.max_slowdown": "0", "delta.index_above_cost": "-1"}
database_numbers = itertools.count(1)


@pytest.fixture(scope="session")
def workspace():
    with Workspace() as workspace:
        yield workspace


@pytest.fixture(scope="session")
def repository_server(workspace):
    return Server(workspace, "repository", SETTINGS, trust_superuser=True).start()


@pytest.fixture(scope="session")
def cache_server(workspace):
    return Server(workspace, "cache", CACHE_SETTINGS, preload=True, trust_superuser=True).start()


@pytest.fixture(autouse=True)
def skipped_queries(request):
    """Reports the queries that a test left out as a skip, beside the outcome of the others."""
    cones.left_out.clear()
    yield
    if cones.left_out:
        extensions = " or ".join(sorted(set(cones.left_out.values())))
        pytest.skip(f"{len(cones.left_out)} of the queries of {request.node.name} need"
                    f" {extensions}, which PostgreSQL {postgres.chosen().major} lacks here")


@pytest.fixture
def watched(request):
    """The servers whose logs belong to this test."""
    request.node.servers = []
    return request.node.servers


@pytest.fixture
def cache_settings(request):
    is_about_rows = request.node.get_closest_marker("without_answers")
    return {"delta.remember_answers": "off"} if is_about_rows else {}


@pytest.fixture
def repository(repository_server, watched):
    watched.append(repository_server)
    with fresh_database(repository_server) as session:
        yield session


@pytest.fixture
def cache(cache_server, watched, cache_settings):
    watched.append(cache_server)
    with fresh_database(cache_server, settings=cache_settings) as session:
        yield session


@pytest.fixture
def site(repository, cache):
    with Site(repository, cache) as site:
        yield site


@pytest.fixture
def new_server(workspace, watched, cache_settings):
    servers = []

    def start(settings=None, **options):
        usual = CACHE_SETTINGS | cache_settings if options.get("preload") else SETTINGS
        settings = usual | (settings or {})
        servers.append(Server(workspace, "extra", settings, trust_superuser=True, **options))
        watched.append(servers[-1])
        return servers[-1].start()

    yield start
    for server in servers:
        for each in [*server.standbys, server]:
            each.remove()


@pytest.fixture(scope="session")
def server_of_version():
    with contextlib.ExitStack() as stack:

        @functools.cache
        def start(major):
            workspace = stack.enter_context(Workspace(postgres.of_version(major), build=None))
            return Server(workspace, f"archive-{major}", SETTINGS, trust_superuser=True).start()

        yield start


@pytest.fixture
def archive_site(server_of_version, cache, watched):
    with contextlib.ExitStack() as stack:

        def make(major, database_options=""):
            watched.append(server_of_version(major))
            archive = stack.enter_context(fresh_database(watched[-1], database_options, False))
            return stack.enter_context(Site(archive, cache))

        yield make


@pytest.fixture
def icu(cache):
    if not cache.sql("SELECT 1 FROM pg_collation WHERE collname = 'und-x-icu'"):
        pytest.skip("this needs an order other than C's, and the server was built without ICU")


@pytest.fixture
def etcd(workspace):
    etcd = Etcd(workspace).start()
    yield etcd
    etcd.remove()


@pytest.fixture(scope="session")
def member_servers(workspace):
    return [Server(workspace, "member", CACHE_SETTINGS, preload=True) for _ in range(3)]


@pytest.fixture
def new_member(repository, etcd, member_servers, watched, cache_settings):
    unused = iter(member_servers)
    with contextlib.ExitStack() as stack:

        def join(settings=None):
            server = next(unused)
            watched.append(server if server.running else server.start())
            database = fresh_database(server, settings=cache_settings)
            member = Member(repository, stack.enter_context(database))
            stack.enter_context(member)
            # No test should meet a timeout because the machine is busy.
            member.join(etcd, {"delta.peer_timeout": "20s", **(settings or {})})
            return member

        yield join


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("DELTA_SHARED_DATA", CHECKOUT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no public test data in {folder}; set DELTA_SHARED_DATA")
    return folder


@contextlib.contextmanager
def fresh_database(server, options="", with_delta=True, settings=None):
    name = f"test_{next(database_numbers)}"
    server.forget_log()
    with server.connect() as admin:
        admin.sql(f"CREATE DATABASE {name} {options}")
        for setting, value in (settings or {}).items():
            admin.sql(f"ALTER DATABASE {name} SET {setting} = {value}")
    try:
        with server.connect(name) as session:
            if with_delta:
                session.sql("CREATE EXTENSION delta")
            yield session
    finally:
        server.forget_log()
        clean(server)
        assert not server.crashes(), server.log()


def clean(server):
    """Leaves the server as it was before the test."""
    for standby in server.standbys:
        standby.remove()
    server.standbys.clear()
    if not server.running:
        server.start()
    wait_until(server.answers, f"{server.name} to recover")
    server.reset()
    with server.connect() as admin:
        for gid, database in admin.sql("SELECT gid, database FROM pg_prepared_xacts"):
            with server.connect(database) as session:
                session.sql(f"ROLLBACK PREPARED '{gid}'")
        for name in admin.column(
            "SELECT quote_ident(datname) FROM pg_database WHERE oid >= 16384"
        ):
            drop_database(admin, name)
        for role in admin.column("SELECT oid::regrole::text FROM pg_roles WHERE oid >= 16384"):
            admin.sql(f"DROP OWNED BY {role}; DROP ROLE {role}")


def drop_database(admin, name):
    if admin.server.postgres.major >= 13:
        admin.sql(f"DROP DATABASE {name} WITH (FORCE)")
        return
    admin.sql(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE quote_ident(datname) = %s",
        [name],
    )
    admin.sql(f"DROP DATABASE {name}")


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    report = (yield).get_result()
    if call.excinfo and call.excinfo.errisinstance(postgres.Unavailable):
        report.outcome = "skipped"
        report.longrepr = (str(item.path), item.location[1] + 1, str(call.excinfo.value))
    if call.when == "teardown":
        return
    servers = getattr(item, "servers", [])
    for server in servers + [standby for server in servers for standby in server.standbys]:
        if server.crashes() and not report.failed:
            report.outcome = "failed"
            report.longrepr = f"a process of the {server.name} server crashed"
        if report.failed:
            report.sections.append((f"{server.name} log", server.log()[-4000:]))
