"""IMPORT FOREIGN SCHEMA, where the cache lacks types, and where extensions have tables."""

import psycopg
import pytest

IMPORT = "IMPORT FOREIGN SCHEMA public {} FROM SERVER archive INTO public"
CREATING = IMPORT.format("") + " OPTIONS (import_types 'true')"
TYPES = """
CREATE SCHEMA "Odd; one"; GRANT USAGE ON SCHEMA "Odd; one" TO reader;
CREATE TYPE "Odd; one".band AS ENUM ('u', 'it''s); DROP TABLE kept; --');
ALTER TYPE "Odd; one".band ADD VALUE 'first' BEFORE 'u'; COMMIT;
CREATE TYPE nothing AS ENUM ();
CREATE FUNCTION is_fair(numeric) RETURNS bool LANGUAGE sql RETURN $1 < 99;
CREATE DOMAIN mag AS numeric(4, 1) DEFAULT 1 CHECK (is_fair(VALUE));
CREATE DOMAIN label AS varchar(8) COLLATE "C";
CREATE TYPE shot AS (bands "Odd; one".band[], "M" mag, took interval day to second(3));
CREATE TYPE mags AS RANGE (subtype = float8, multirange_type_name = many_mags);
CREATE TABLE a (s shot[], n nothing); CREATE TABLE b (r many_mags, l label);
INSERT INTO a VALUES (ARRAY[('{u,first}', 3.25, '1 day')::shot]);
INSERT INTO b VALUES ('{[1,2)}', 'x')
"""


def check_types(site):
    for query in (
        "SELECT s::text, (s[1]).bands[2] < (s[1]).bands[1] FROM a",
        "SELECT r::text, l, pg_collation_for(l) FROM b",
        'SELECT enum_range(NULL::"Odd; one".band)::text, 3.25::mag',
        "SELECT format_type(atttypid, atttypmod) FROM pg_attribute"
        " WHERE attrelid = 'shot'::regclass",
    ):
        site.assert_same(query)


def test_all_missing_types_are_reported_at_once(site):
    site.repository.sql(TYPES)
    with pytest.raises(psycopg.errors.UndefinedObject) as caught:
        site.cache.sql(IMPORT.format(""))
    said = caught.value.diag
    for name in ("shot", "nothing", "many_mags", "label"):
        assert name in said.message_primary
    assert 'Column "l" of table "b"' in said.message_detail
    assert "import_types" in said.message_hint
    site.cache.sql(said.message_hint.split(": ", 1)[1])
    site.cache.sql(IMPORT.format(""))
    check_types(site)


def test_types_are_created_without_the_repositorys_code(site):
    site.repository.sql(TYPES)
    site.cache.sql("CREATE TABLE kept ()")
    site.cache.sql(CREATING)
    check_types(site)
    assert site.cache.sql("SELECT 100::mag::int, count(*) FROM kept") == [(100, 0)]


def test_an_extension_is_named_and_not_created(site):
    site.repository.sql(
        "CREATE EXTENSION citext; CREATE DOMAIN mail AS citext; CREATE TABLE a (m mail)"
    )
    with pytest.raises(psycopg.errors.UndefinedObject, match="CREATE EXTENSION citext; CREATE DOM"):
        site.cache.sql(CREATING)
    site.cache.sql("CREATE EXTENSION citext")
    site.cache.sql(CREATING)
    site.assert_same("SELECT * FROM a")


def test_types_are_created_with_the_users_own_rights(site):
    site.repository.sql(TYPES)
    site.cache.sql(
        """CREATE ROLE importer; GRANT USAGE ON FOREIGN SERVER archive TO importer;
           GRANT CREATE ON SCHEMA public TO importer;
           CREATE USER MAPPING FOR importer SERVER archive
               OPTIONS (user 'reader', password 'reader');
           SET ROLE importer"""
    )
    with pytest.raises(psycopg.errors.InsufficientPrivilege, match="for database"):
        site.cache.sql(CREATING)
    site.cache.sql("RESET ROLE")


def test_an_extensions_tables_are_imported_only_by_name(site):
    site.repository.sql(
        """CREATE EXTENSION citext; CREATE TABLE own (x int); CREATE TABLE systems (srid int);
           ALTER EXTENSION citext ADD TABLE systems"""
    )
    imported = "SELECT ftrelid::regclass::text FROM pg_foreign_table ORDER BY 1"
    site.cache.sql(IMPORT.format(""))
    assert site.cache.column(imported) == ["own"]
    site.cache.sql(IMPORT.format("LIMIT TO (systems)"))
    assert site.cache.column(imported) == ["own", "systems"]
