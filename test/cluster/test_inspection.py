"""The functions and views for DBAs: what they say, and to whom."""

import pytest

from store_probes import ALL, box, failure_of, heaps

DENIED = "42501"


@pytest.fixture
def users(site):
    """Ann and Bob have their own remote roles, which see the north and the south."""
    site.stars(2000)
    site.repository.sql("ALTER TABLE star ENABLE ROW LEVEL SECURITY")
    for name, side in (("ann", "dec > 0"), ("bob", "dec < 0")):
        site.repository.sql(
            f"""CREATE ROLE {name} LOGIN PASSWORD 'secret of {name}';
                GRANT SELECT ON star TO {name};
                CREATE POLICY {name} ON star TO {name} USING ({side})"""
        )
        site.cache.sql(
            f"""CREATE ROLE {name} LOGIN; GRANT SELECT ON star TO {name};
                CREATE USER MAPPING FOR {name} SERVER archive
                  OPTIONS (user '{name}', password 'secret of {name}')"""
        )
    site.cache.sql("GRANT EXECUTE ON FUNCTION delta.load TO ann, bob")
    sessions = site.cache.connect("ann"), site.cache.connect("bob")
    for session in sessions:
        session.load()
        session.sql("SET delta.staleness = '1h'")
    return sessions


def sides(session, source="star"):
    return session.column(f"SELECT DISTINCT sign(dec) FROM {source} ORDER BY 1")


def test_each_mapping_has_its_own_rows_and_a_view_has_its_owners(site, users):
    ann, bob = users
    site.cache.sql(
        """CREATE VIEW north AS TABLE star; ALTER VIEW north OWNER TO ann;
           GRANT SELECT ON north TO bob"""
    )
    assert (sides(ann), sides(bob), sides(bob, "north")) == ([1], [-1], [1])
    assert sides(bob, "(TABLE star UNION ALL TABLE north) both_sides") == [-1, 1]
    assert ann.route() == bob.route() == "local"

    site.cache.sql("PREPARE kept AS SELECT DISTINCT sign(dec) FROM star")
    for role, side in (("ann", 1), ("bob", -1)):
        assert site.cache.column(f"SET ROLE {role}; EXECUTE kept") == [side]
    site.cache.sql("RESET ROLE; REVOKE SELECT ON star FROM ann")
    assert failure_of(ann, ALL).sqlstate == failure_of(bob, "TABLE north").sqlstate == DENIED


def test_a_mapping_that_changes_its_role_loses_its_rows(site, users):
    site.cache.sql("ALTER USER MAPPING FOR ann SERVER archive OPTIONS (SET user 'bob')")
    assert failure_of(users[0], ALL).sqlstate == "08001"


def test_a_grant_revoked_at_the_repository_ends_with_the_staleness_bound(site, users):
    ann, bob = users
    site.repository.sql("REVOKE SELECT ON star FROM ann")
    assert sides(ann) == [1]
    assert failure_of(ann, f"SET LOCAL delta.staleness = 0; {ALL}").sqlstate == DENIED
    assert sides(bob) == [-1]


def test_rows_that_a_superuser_fetched_without_a_password_are_not_lent(site):
    site.stars(200)
    site.cache.sql(
        """CREATE ROLE ann LOGIN; GRANT SELECT ON star TO ann;
           DROP USER MAPPING FOR CURRENT_USER SERVER archive;
           CREATE USER MAPPING FOR PUBLIC SERVER archive OPTIONS (user 'postgres')"""
    )
    site.cache.load()
    ann = site.cache.connect("ann")
    assert failure_of(ann, f"SET delta.staleness = '1h'; {ALL}").sqlstate == "2F003"


def test_users_see_only_their_own_queries_and_holdings(site, users):
    ann, bob = users
    ann.sql(box(10))
    bob.sql(box(20, -30))
    assert ann.sql("SELECT role::text, query FROM delta.decisions") == [("ann", box(10))]
    north = site.repository.value("SELECT count(*) FROM star WHERE dec > 0")
    assert ann.sql("SELECT local_queries, cached_rows FROM delta.stats") == [(1, north)]
    assert ann.value("SELECT count(DISTINCT mapping) FROM delta.regions") == 1
    assert not ann.sql("SELECT 1 FROM pg_stats WHERE schemaname = 'delta'")

    site.cache.sql("CREATE ROLE outsider LOGIN; CREATE ROLE monitor LOGIN IN ROLE pg_monitor")
    outsider, monitor = site.cache.connect("outsider"), site.cache.connect("monitor")
    for view in ("stats", "objects", "regions", "decisions"):
        assert not outsider.sql(f"TABLE delta.{view}")
        assert "secret" not in str(monitor.sql(f"TABLE delta.{view}"))
    assert monitor.sql("SELECT local_queries, cached_rows FROM delta.stats") == [(2, 2000)]
    assert "secret" not in str(ann.sql(f"EXPLAIN (ANALYZE, VERBOSE) {ALL}"))
    assert "secret" not in site.cache.server.log()

    with outsider.transaction() as looking:
        looking.sql("TABLE delta.stats")
        site.cache.sql("SET lock_timeout = '10s'; DROP FOREIGN TABLE star")
        assert not heaps(site.cache)


def test_nobody_but_a_superuser_reads_or_writes_the_store(site, users):
    ann, bob = users
    site.cache.sql("GRANT pg_read_all_data, pg_write_all_data TO bob")
    for table in [*heaps(site.cache), "delta.store_heap", "delta.store_tick", "delta.store_object"]:
        assert failure_of(ann, f"TABLE {table}").sqlstate == DENIED
        assert not bob.sql(f"TABLE {table}")
        assert not bob.sql(f"DELETE FROM {table} RETURNING 1")
    assert sides(bob) == [-1] and bob.route() == "local"


def test_commands_need_their_own_grant_and_the_tables(site, users):
    ann = users[0]
    for call in ("evict('star')", "verify('star')", "reset_stats()", "trace()"):
        assert failure_of(ann, f"SELECT delta.{call}").sqlstate == DENIED
    site.cache.sql("GRANT EXECUTE ON FUNCTION delta.evict, delta.verify TO ann")
    site.cache.sql("REVOKE SELECT ON star FROM ann")
    for call in ("load('star')", "evict('star')", "verify('star')", "explain('TABLE star')"):
        assert failure_of(ann, f"SELECT delta.{call}").sqlstate == DENIED


def test_functions_that_run_as_their_owner_fix_their_search_path(cache):
    assert not cache.column(
        """SELECT proname FROM pg_proc WHERE pronamespace = 'delta'::regnamespace AND prosecdef
           AND coalesce(proconfig::text, '') NOT LIKE '%search_path=pg_catalog, pg_temp%'"""
    )


def test_the_applier_checks_a_domain_as_the_user_who_fetched(site):
    site.repository.sql(
        "CREATE DOMAIN level AS int; CREATE TABLE star AS SELECT 1 AS id, '{1}'::level[] AS levels"
    )
    site.cache.sql(
        """CREATE ROLE ann LOGIN;
           CREATE FUNCTION report() RETURNS boolean LANGUAGE plpgsql
             AS $$BEGIN RAISE LOG 'checked by %', current_user; RETURN true; END$$;
           CREATE DOMAIN level AS int CHECK (report());
           CREATE USER MAPPING FOR ann SERVER archive OPTIONS (user 'reader', password 'reader')"""
    )
    site.share("star", "none")
    site.cache.sql("GRANT SELECT ON star TO ann; GRANT EXECUTE ON FUNCTION delta.load TO ann")
    site.cache.connect("ann").load()
    log = site.cache.server.log()
    assert "checked by ann" in log and "checked by postgres" not in log


def test_bad_arguments_are_named(site):
    site.stars(20)
    site.repository.sql("CREATE TABLE plain (id int)")
    site.share("plain", partition_by=None)
    calls = {
        "load('plain')": "55000",
        "explain('')": "22023",
        "explain('TABLE star; TABLE star')": "22023",
        "explain('VACUUM')": "22023",
        "explain('SELECT * INTO copied FROM star')": "22023",
        "explain('SELEC')": "42601",
        "explain('SELECT $1')": "42P02",
        "explain('DELETE FROM plain')": "55000",
    }
    site.cache.sql("ALTER FOREIGN TABLE plain OPTIONS (updatable 'false')")
    for command in ("load", "evict", "verify"):
        calls |= {f"{command}(NULL)": "22004", f"{command}('pg_class')": "42809"}
        calls |= {f"{command}(0)": "42809", f"{command}('nowhere')": "42P01"}
    for command in ("load", "evict"):
        filters = {"": "42601", "ra >": "42601", "nothing > 1": "42703", "ra": "42804"}
        calls |= {f"{command}('star', '{text}')": code for text, code in filters.items()}
    for call, code in calls.items():
        assert failure_of(site.cache, f"SELECT delta.{call}").sqlstate == code, call
    for call in ("explain('SELECT 1')", "explain(NULL)", "verify('star')"):
        assert site.cache.sql(f"SELECT * FROM delta.{call}") == []
    site.cache.evict("plain")


def test_without_the_preload_every_function_says_so(repository):
    for call in ["load('pg_class')", "evict('pg_class')", "verify('pg_class')", "settle()",
                 "explain('SELECT 1')", "last_decision()", "reset_stats()", "trace()",
                 "read_objects()", "read_regions()", "read_decisions()", "read_stats()"]:
        hint = failure_of(repository, f"SELECT delta.{call}").message_hint
        assert "shared_preload_libraries" in hint


@pytest.mark.parametrize(
    "tampering",
    [
        "UPDATE {} SET column_5 = column_5 + 1 WHERE column_1 = 10",
        "UPDATE {} SET column_9 = NULL WHERE column_1 = 10",
        "UPDATE {} SET mask = '' WHERE column_1 = 10",
        "DELETE FROM {} WHERE column_1 = 10",
        "INSERT INTO {0} SELECT * FROM {0} WHERE column_1 = 10",
    ],
)
def test_verify_reports_a_damaged_object_and_evict_mends_it(site, tampering):
    site.stars(500, depth=1)
    site.cache.load()
    command = tampering.format(*heaps(site.cache))
    # While Delta is loaded it sees such a write, and drops the rows by itself.
    site.cache.sql("ALTER SYSTEM SET shared_preload_libraries = plpgsql")
    site.cache.server.restart()
    site.cache.sql("ALTER SYSTEM RESET shared_preload_libraries")
    site.cache.sql(command)
    site.cache.server.restart()
    assert len(site.cache.sql("SELECT * FROM delta.verify('star')")) == 1
    site.cache.evict()
    site.cache.load()
    assert site.cache.sql("SELECT * FROM delta.verify('star')") == []
    site.assert_same(ALL, route="local")


def test_the_views_agree_with_the_link_and_the_heap(site):
    site.stars(5000, depth=2)
    query = "SELECT id, ra, dec, vt FROM star WHERE ra BETWEEN 10 AND 90 AND dec BETWEEN 0 AND 60"
    with site.link.measure() as traffic:
        site.assert_same(query, route="fill")
        site.assert_same(query, route="local")
    [stats] = site.cache.records("TABLE delta.stats")
    assert [count for name, count in stats.items() if name.endswith("_queries")] == [1, 0, 1, 0]
    assert stats["bytes_sent"] + stats["bytes_received"] == pytest.approx(traffic.bytes, rel=0.25)
    [heap] = heaps(site.cache)
    [(rows, size)] = site.cache.sql(f"SELECT count(*), sum(pg_column_size(h.*)) FROM {heap} h")
    assert stats["cached_rows"] == rows
    assert stats["cached_bytes"] == pytest.approx(size, rel=0.2)
    assert site.cache.column("SELECT route FROM delta.decisions") == ["fill", "local"]
    assert site.cache.sql("SELECT DISTINCT columns FROM delta.regions") == [
        (["id", "ra", "dec", "vt"],)
    ]
    outside = f"SELECT FROM {heap} WHERE NOT key <@ (SELECT range_agg(keys) FROM delta.regions)"
    assert not site.cache.sql(outside)

    site.cache.sql("SELECT delta.reset_stats()")
    assert site.cache.sql("SELECT fill_queries, cached_rows FROM delta.stats") == [(0, rows)]
    assert not site.cache.sql("TABLE delta.decisions")
