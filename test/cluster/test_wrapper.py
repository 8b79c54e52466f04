"""The foreign-data wrapper's options, and its answers to bad input."""

import psycopg
import pytest

from testbed.server import free_port


def error_of(session, command):
    with pytest.raises(psycopg.Error) as caught:
        session.sql(command)
    return caught.value.diag


def test_a_wrong_option_is_named_with_its_remedy(site):
    site.cache.sql("CREATE FOREIGN TABLE t (a int) SERVER archive")
    server = "ALTER SERVER archive OPTIONS ({})"
    mapping = "ALTER USER MAPPING FOR CURRENT_USER SERVER archive OPTIONS ({})"
    table = "ALTER FOREIGN TABLE t OPTIONS ({})"
    column = "ALTER FOREIGN TABLE t ALTER a OPTIONS ({})"
    importing = "IMPORT FOREIGN SCHEMA public FROM SERVER archive INTO public OPTIONS ({})"
    for command, option, sqlstate, remedy in [
        (server, "hots 'x'", "HV00D", "host"),
        (server, "password 'x'", "HV00D", "belongs to a user mapping"),
        (server, "client_encoding 'LATIN1'", "HV00D", "Valid options"),
        (server, "replication 'true'", "HV00D", "Valid options"),
        (server, "SET port '5432,http'", "22023", "65535"),
        (server, "byte_cost '0'", "22023", "above zero"),
        (server, "byte_cost 'NaN'", "22023", "number"),
        (server, "hold_timeout 'soon'", "22023", "10min"),
        (server, "extensions 'a b'", "22023", "commas"),
        (server, "fetch_size '-1'", "22023", "whole number"),
        (mapping, "host 'x'", "HV00D", "belongs to a server"),
        (mapping, "password_required 'maybe'", "22023", "true"),
        (table, "depth '99'", "22023", "whole number"),
        (table, "columns 'all'", "22023", "apart"),
        (table, "tracking 'yes'", "22023", "checksum"),
        (table, "table_name ''", "22023", "name"),
        (table, "partition_by 'htm(ra'", None, "htm("),
        (column, "table_name 'x'", "HV00D", "column_name"),
        (importing, "import_all 'true'", "HV00D", "import_collate"),
    ]:
        error = error_of(site.cache, command.format(option))
        assert sqlstate in (None, error.sqlstate), option
        assert remedy in error.message_hint, option


def test_postgres_fdw_options_are_accepted(site):
    site.stars(20, partition_by=None)
    site.cache.sql(
        """ALTER SERVER archive OPTIONS (use_remote_estimate 'true', fdw_startup_cost '100',
             fdw_tuple_cost '0.1', fetch_size '500', batch_size '10', updatable 'false',
             truncatable 'false', async_capable 'on', parallel_commit 'on', keep_connections 'off',
             application_name 'port', sslmode 'disable');
           ALTER FOREIGN TABLE star OPTIONS (fetch_size '5', use_remote_estimate 'false')"""
    )
    site.assert_same("SELECT * FROM star")


def test_writes_need_the_remote_roles_privilege(site):
    site.stars(20)
    site.cache.sql(
        """CREATE TABLE parent (id bigint) PARTITION BY RANGE (id);
           CREATE TABLE near PARTITION OF parent FOR VALUES FROM (100) TO (200);
           CREATE FOREIGN TABLE far PARTITION OF parent FOR VALUES FROM (0) TO (100)
             SERVER archive OPTIONS (table_name 'star')"""
    )
    for write in [
        "INSERT INTO star (id) VALUES (99)",
        "UPDATE star SET vt = 1",
        "DELETE FROM star WHERE id = 1",
        "WITH gone AS (DELETE FROM star RETURNING id) SELECT * FROM gone",
        "TRUNCATE star",
        "INSERT INTO parent VALUES (1)",
        "UPDATE parent SET id = id",
        "TRUNCATE parent",
    ]:
        assert error_of(site.cache, write).sqlstate == "42501", write
    site.cache.sql("INSERT INTO parent VALUES (150); DELETE FROM parent WHERE id = 150")


def test_a_cache_without_the_preload_says_so(repository):
    repository.sql(
        """CREATE SERVER s FOREIGN DATA WRAPPER delta;
           CREATE USER MAPPING FOR CURRENT_USER SERVER s;
           CREATE FOREIGN TABLE t (a int) SERVER s"""
    )
    for command in ["TABLE t", "ANALYZE t", "IMPORT FOREIGN SCHEMA x FROM SERVER s INTO public"]:
        assert "shared_preload_libraries" in error_of(repository, command).message_hint


def test_failures_to_log_in_show_no_password(site):
    site.stars(20, partition_by=None)
    site.cache.sql(
        "ALTER USER MAPPING FOR CURRENT_USER SERVER archive OPTIONS (SET password 'hunter2')"
    )
    refused = error_of(site.cache, "TABLE star")
    site.cache.sql(f"ALTER SERVER archive OPTIONS (SET port '{free_port()}')")
    absent = error_of(site.cache, "TABLE star")
    assert "authentication failed" in refused.message_detail
    for error in (refused, absent):
        assert error.sqlstate == "08001" and '"archive"' in error.message_primary
    assert "hunter2" not in site.cache.server.log()


def test_password_required_acts_as_in_postgres_fdw(site):
    site.stars(20)
    site.cache.sql(
        """CREATE ROLE analyst LOGIN; GRANT SELECT ON star TO analyst;
           GRANT USAGE ON FOREIGN SERVER archive TO analyst;
           CREATE USER MAPPING FOR analyst SERVER archive OPTIONS (user 'postgres')"""
    )
    analyst = site.cache.connect("analyst")
    alter = "ALTER USER MAPPING FOR analyst SERVER archive OPTIONS ({})"
    assert error_of(analyst, "TABLE star").sqlstate == "2F003"
    analyst.sql(alter.format("password 'never asked for'"))
    assert error_of(analyst, "TABLE star").sqlstate == "2F003"
    for option in ["password_required 'false'", "sslkey 'server.key'"]:
        assert error_of(analyst, alter.format(option)).sqlstate == "42501"
    site.cache.sql(alter.format("password_required 'false'"))
    site.assert_same("TABLE star", session=analyst)


def test_a_superusers_connection_is_not_lent_to_others(site):
    site.stars(20, partition_by=None)
    site.cache.sql(
        """CREATE ROLE analyst; GRANT SELECT ON star TO analyst;
           DROP USER MAPPING FOR CURRENT_USER SERVER archive;
           CREATE USER MAPPING FOR PUBLIC SERVER archive OPTIONS (user 'postgres', password 'x')"""
    )
    site.assert_same("TABLE star")
    site.cache.sql("SET ROLE analyst")
    assert error_of(site.cache, "TABLE star").sqlstate == "2F003"
