"""Values of every kind cross the wire unchanged, and mean the same in the store."""

import psycopg
import pytest

pytestmark = pytest.mark.without_answers

USER_TYPES = """
CREATE TYPE mood AS ENUM ('calm', 'très agité', '');
CREATE DOMAIN magnitude AS real CHECK (VALUE < 40);
CREATE DOMAIN label AS varchar(9);
CREATE TYPE sighting AS (at timestamptz, span interval, flux float8, mood mood, tags text[]);
CREATE TYPE flux_range AS RANGE (subtype = float8);
CREATE EXTENSION citext;
CREATE EXTENSION hstore;
CREATE EXTENSION seg;
"""

SIGHTING = '("2020-02-03 04:05:06+00","-1 days +02:00",0.30000000000000004,calm,"{a,NULL}")'

VALUES = {
    "boolean": ["t", "f"],
    "smallint": ["-32768", "32767"],
    "integer": ["-2147483648", "2147483647", "0"],
    "bigint": ["-9223372036854775808", "9223372036854775807"],
    "real": ["NaN", "-0", "-Infinity", "1e-45", "-12.146", "3.4028235e38"],
    "float8": ["NaN", "-0", "Infinity", "5e-324", "0.30000000000000004", "-2.31750494"],
    "numeric": ["NaN", "-Infinity", "0", "0.000", "-1.50", "1e40", "1e-300", "1e-30", "12345.6789"],
    "numeric(19, 3)": ["9223372036854775.807", "-9223372036854775.799", "-0.001"],
    "money": ["-12.34"],
    "oid": ["4294967295"],
    "pg_lsn": ["FFFFFFFF/1"],
    '"char"': ["x", ""],
    "name": ["étoile"],
    "text": ["", "étoile", "it's \\ \n"],
    "varchar(5)": ["ab "],
    "char(4)": ["é", ""],
    "bytea": ["\\x", "\\x00ff00"],
    "date": ["infinity", "-infinity", "4714-11-24 BC", "5874897-12-31", "2020-02-03"],
    "time": ["00:00", "24:00", "01:02:03.000004"],
    "timetz": ["01:02:03+05:30"],
    "timestamp": ["-infinity", "294276-12-31 23:59:59.999999", "4714-11-24 00:00 BC"],
    "timestamptz": ["infinity", "2020-02-03 04:05:06.7+02"],
    "interval": ["-1 year +2 days -00:00:01.5", "0", "1 day", "36 hours"],
    "uuid": ["a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"],
    "inet": ["::1", "10.1.2.3/8"],
    "macaddr": ["08:00:2b:01:02:03"],
    "bit(3)": ["101"],
    "varbit": ["", "1100110011"],
    "point": ["(1.5,-2)", "(NaN,0)", "(0.1,1e300)", "(3,4)"],
    "polygon": ["((0,0),(1,1),(1,0))"],
    "json": ['{"a": 1,  "a": "é"}'],
    "jsonb": ['{"é": [1.50, null]}', "null"],
    "jsonpath": ["$.a[*] ? (@ > 1)"],
    "xml": ["é<a/>", "<b>1</b>"],
    "tsvector": ["", "étoile:1A b"],
    "tsquery": ["", "a & !b"],
    "int2vector": ["", "1 2"],
    "regclass": ["pg_class", "typed"],
    "regtype[]": ["{mood,integer}"],
    "aclitem": ["postgres=r/postgres"],
    "smallint[]": ["{}", "{-1,2}"],
    "integer[]": ["{{1,2},{3,NULL}}", "[-1:0]={5,6}"],
    "real[]": ["{1.5,NaN,-0}", "{}"],
    "text[]": ['{é,NULL,"NULL",""}'],
    "daterange[]": ['{"[2020-01-02,2020-03-04)",empty}'],
    "nummultirange": ["{[1.0,2),(3,)}", "{}"],
    "mood": ["très agité", "", "calm"],
    "mood[]": ['{calm,NULL,"très agité"}'],
    "magnitude": ["11.3"],
    "label[]": ["{é}"],
    "sighting": [SIGHTING, "(,,,,)"],
    "sighting[]": ['{"(2020-02-03 00:00+00,1 day,1,calm,)",NULL}'],
    "flux_range": ["[0.30000000000000004,)", "empty"],
    "citext": ["Étoile"],
    "hstore": ["é=>NULL, b=>1"],
    "seg": ["1.5 .. 2"],
}
ROWS = max(map(len, VALUES.values())) + 1


def create_typed(repository):
    """A column for each type, with its values and then NULLs."""
    columns = ", ".join(f"c{number} {kind}" for number, kind in enumerate(VALUES))
    repository.sql(f"CREATE TABLE typed (id integer PRIMARY KEY, {columns})")
    padded = [values + [None] * (ROWS - len(values)) for values in VALUES.values()]
    repository.copy("typed", list(zip(range(ROWS), *padded)))


def printed(session, query, params=None):
    """The rows as the server prints them, which tells -0 from 0 and 1.50 from 1.5."""
    with session.connection.cursor() as cursor:
        result = cursor.execute(query, params).pgresult
        encoding = session.connection.info.encoding
        cells = [
            [result.get_value(row, column) for column in range(result.nfields)]
            for row in range(result.ntuples)
        ]
    return [[cell and bytes(cell).decode(encoding) for cell in row] for row in cells]


def assert_same_on_both_routes(site, query, cache=None):
    cache = cache or site.cache
    expected = printed(site.repository, query)
    cache.sql("SET delta.enabled = off")
    assert printed(cache, query) == expected
    assert cache.route() == "ship"
    cache.sql("RESET delta.enabled")
    cache.load("typed")
    assert printed(cache, query) == expected
    assert cache.route() == "local"


@pytest.fixture
def typed(site):
    site.cache.sql("CREATE TYPE shifts_the_oids AS ENUM ('x')")
    for session in (site.repository, site.cache):
        session.sql(USER_TYPES)
    create_typed(site.repository)
    site.share("typed", partition_by="range(id)")
    return site


def test_every_type_arrives_unchanged(typed):
    assert_same_on_both_routes(typed, "SELECT * FROM typed ORDER BY id")


def test_settings_of_the_two_ends_do_not_matter(typed):
    odd = {"DateStyle": "SQL, DMY", "IntervalStyle": "sql_standard", "extra_float_digits": "-3"}
    for name, value in odd.items():
        typed.repository.sql(f"ALTER ROLE reader SET {name} = '{value}'")
    for session in (typed.repository, typed.cache):
        session.sql("SET DateStyle = 'German'; SET array_nulls = off; SET xmloption = document")
    typed.cache.sql("SET client_encoding = 'LATIN1'")
    assert_same_on_both_routes(typed, "SELECT * FROM typed ORDER BY id")


def test_anonymous_records_arrive_with_their_fields(typed):
    query = """
        SELECT ROW(id, c5, ROW(c13, c47), 'x'::text), ARRAY[ROW(id, c6), NULL]
        FROM typed ORDER BY id"""
    assert_same_on_both_routes(typed, query)


def test_parameters_of_every_type_reach_the_repository(typed):
    typed.cache.sql("SET delta.enabled = off; SET plan_cache_mode = force_generic_plan")
    for number, (kind, values) in enumerate(VALUES.items()):
        query = f"SELECT id, coalesce(c{number}, $1) FROM typed ORDER BY id"
        literal = values[0].replace("'", "''")
        answers = []
        for session in (typed.repository, typed.cache):
            session.sql(f"PREPARE q{number} ({kind}) AS {query}")
            answers.append(printed(session, f"EXECUTE q{number} ('{literal}')"))
        assert answers[0] == answers[1], kind


def test_a_toasted_value_survives_an_update_of_its_neighbour(site):
    site.repository.sql(
        """
        CREATE TABLE typed (id integer PRIMARY KEY, seen integer, noise text, zeros float8[]);
        INSERT INTO typed SELECT 1, 0, string_agg(md5(n::text), ''), array_agg(0.0)
        FROM generate_series(1, 30000) n"""
    )
    site.share("typed", partition_by="range(id)")
    assert_same_on_both_routes(site, "SELECT * FROM typed")
    site.repository.sql("UPDATE typed SET seen = 1")
    assert_same_on_both_routes(site, "SELECT * FROM typed")


def test_a_column_may_be_declared_with_an_interchangeable_type(site):
    site.repository.sql("CREATE TABLE typed AS SELECT 1 AS id, 'Vega'::text AS name")
    site.cache.sql(
        """
        CREATE DOMAIN identifier AS integer;
        CREATE FOREIGN TABLE typed (id identifier, name varchar) SERVER archive"""
    )
    assert site.cache.sql("SELECT * FROM typed") == [(1, "Vega")]


def test_a_retyped_column_is_read_as_it_is_declared(site):
    site.repository.sql("CREATE TABLE typed AS SELECT 1 AS id, 2 AS flux")
    site.share("typed", partition_by=None)
    site.repository.sql("ALTER TABLE typed ALTER flux TYPE real")
    assert site.cache.sql("SELECT * FROM typed") == [(1, 2)]
    site.repository.sql("UPDATE typed SET flux = 2.5")
    with pytest.raises(psycopg.DataError, match='column "flux" of foreign table "typed"') as caught:
        site.cache.sql("SELECT * FROM typed")
    assert "ALTER FOREIGN TABLE" in caught.value.diag.message_hint


def test_text_is_recoded_for_a_cache_in_another_encoding(typed):
    options = typed.cache.value(
        """
        SELECT string_agg(format('%s %L', option_name, option_value), ', ')
        FROM pg_foreign_server, pg_options_to_table(srvoptions)"""
    )
    typed.cache.sql("CREATE DATABASE latin ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0")
    with typed.cache.server.connect("latin") as latin:
        latin.sql("SET client_encoding = 'UTF8'")
        latin.sql(
            f"""
            CREATE EXTENSION delta; {USER_TYPES}
            CREATE SERVER archive FOREIGN DATA WRAPPER delta OPTIONS ({options});
            CREATE USER MAPPING FOR PUBLIC SERVER archive
              OPTIONS (user 'reader', password 'reader');
            IMPORT FOREIGN SCHEMA public LIMIT TO (typed) FROM SERVER archive INTO public
              OPTIONS (import_collate 'false')"""
        )
        for query in ("TABLE typed ORDER BY id", "SELECT id FROM typed WHERE c13 = 'étoile'"):
            assert_same_on_both_routes(typed, query, latin)
