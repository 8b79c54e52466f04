"""Rows that a cache writes one by one or in batches. What the repository then has is the oracle."""

import psycopg
import pytest

# A local table in a statement keeps it from shipping whole.
NUMBERS = "CREATE TABLE numbers AS SELECT generate_series(1, 100) n; ANALYZE numbers"
ITEM = "CREATE TABLE item (id int PRIMARY KEY, label text)"
SHOUT = """
    CREATE FUNCTION shout() RETURNS trigger LANGUAGE plpgsql AS
      'BEGIN NEW.label := upper(NEW.label); RETURN CASE WHEN NEW.id % 10 <> 0 THEN NEW END; END';
    CREATE TRIGGER shout BEFORE INSERT OR UPDATE ON item FOR EACH ROW EXECUTE FUNCTION shout()"""


def create(site, definition, *tables):
    site.repository.sql(definition)
    site.repository.sql("GRANT ALL ON ALL TABLES IN SCHEMA public TO reader")
    for table in tables:
        site.share(table, None)


def count_of(session, statement):
    return session.connection.execute(statement).rowcount


def copy_count(session, table, rows, clause=""):
    with session.connection.cursor() as cursor:
        with cursor.copy(f"COPY {table} FROM STDIN {clause}") as copy:
            for row in rows:
                copy.write_row(row)
        return cursor.rowcount


def batches_of(site, table="item"):
    """Has the repository note how many rows each INSERT brought. Call the result to read that."""
    create(site, f"""
        CREATE TABLE batch (number int GENERATED ALWAYS AS IDENTITY, size bigint);
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS
          'BEGIN INSERT INTO batch (size) SELECT count(*) FROM new; RETURN NULL; END';
        CREATE TRIGGER note AFTER INSERT ON {table} REFERENCING NEW TABLE new
          EXECUTE FUNCTION note()""")
    return lambda: site.repository.column(
        "WITH gone AS (DELETE FROM batch RETURNING *) SELECT size FROM gone ORDER BY number"
    )


@pytest.fixture(params=["with Delta", "without Delta"])
def either(request, site):
    if request.param == "without Delta":
        site.repository.sql("DROP EXTENSION delta")
    site.cache.sql(NUMBERS)
    return site


@pytest.fixture
def items(site):
    create(site, ITEM, "item")
    site.cache.sql(NUMBERS)
    return site


def stored(site, table="item"):
    return site.repository.sql(f"SELECT * FROM {table} ORDER BY 1")


def test_each_command_changes_the_repository(either):
    create(either, ITEM, "item")
    cache = either.cache
    assert count_of(cache, "INSERT INTO item SELECT n, 'it''s \\' || n FROM numbers") == 100
    assert copy_count(cache, "item", [(n, None) for n in range(101, 121)]) == 20
    assert count_of(cache, "UPDATE item SET label = n FROM numbers WHERE id = 2 * n") == 60
    assert count_of(cache, "DELETE FROM item USING numbers WHERE id = 3 * n") == 40
    assert stored(either) == [
        (n, str(n // 2) if n % 2 == 0 else f"it's \\{n}" if n <= 100 else None)
        for n in range(1, 121) if n % 3
    ]
    cache.sql("TRUNCATE item")
    assert stored(either) == []


def test_counts_leave_out_what_the_repository_passed_over(either):
    create(either, f"{ITEM}; {SHOUT}; INSERT INTO item VALUES (1, 'a')", "item")
    cache = either.cache
    assert count_of(cache, "INSERT INTO item SELECT n FROM numbers ON CONFLICT DO NOTHING") == 89
    assert copy_count(cache, "item", [(n, "b") for n in range(101, 131)]) == 27
    assert count_of(cache, "UPDATE item SET id = 1000 + 5 * n FROM numbers WHERE id = n") == 50
    # Each row is joined many times, and deleted once.
    assert count_of(cache, "DELETE FROM item USING numbers WHERE id > 1000 + n / 200") == 50


def test_returning_and_check_options_see_the_stored_row(items):
    items.repository.sql(SHOUT)
    cache = items.cache
    insert = "INSERT INTO item SELECT n, 'a' FROM numbers WHERE n IN (9, 10) RETURNING *, ctid"
    assert cache.sql(insert) == items.repository.sql("SELECT *, ctid FROM item")
    join = "numbers WHERE id = n RETURNING item::text, n, item.tableoid::regclass::text"
    assert cache.sql(f"UPDATE item SET label = 'b' FROM {join}") == [("(9,B)", 9, "item")]
    assert cache.sql(f"DELETE FROM item USING {join}") == [("(9,B)", 9, "item")]
    assert len(cache.sql("INSERT INTO item SELECT n FROM numbers WHERE n < 12 RETURNING 1")) == 10

    cache.sql("CREATE VIEW quiet AS SELECT * FROM item WHERE label = 'c' WITH CHECK OPTION")
    with pytest.raises(psycopg.errors.WithCheckOptionViolation):
        cache.sql("INSERT INTO quiet VALUES (21, 'c')")
    assert len(stored(items)) == 10


def test_local_triggers_fire_and_see_earlier_rows(items):
    cache = items.cache
    cache.sql("""
        CREATE TABLE seen (what text, rows bigint);
        CREATE FUNCTION look() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
          INSERT INTO seen SELECT concat_ws(' ', TG_WHEN, TG_OP, NEW.label), count(*) FROM item;
          IF TG_WHEN = 'BEFORE' AND TG_LEVEL = 'ROW' THEN NEW.label := 'seen'; END IF;
          RETURN NEW;
        END $$;
        CREATE TRIGGER last AFTER INSERT OR DELETE ON item EXECUTE FUNCTION look()""")
    cache.sql("INSERT INTO item SELECT n FROM numbers")
    copy_count(cache, "item", [(101, None), (102, None)])
    cache.sql("DELETE FROM item USING numbers WHERE id = n")
    cache.sql("""
        DROP TRIGGER last ON item;
        CREATE TRIGGER b BEFORE INSERT OR UPDATE ON item FOR EACH ROW EXECUTE FUNCTION look();
        CREATE TRIGGER a AFTER INSERT ON item FOR EACH ROW EXECUTE FUNCTION look()""")
    cache.sql("INSERT INTO item VALUES (1), (2)")
    assert cache.sql("TABLE seen") == [
        ("AFTER INSERT", 100), ("AFTER INSERT", 102), ("AFTER DELETE", 2),
        ("BEFORE INSERT", 2), ("BEFORE INSERT", 3),
        ("AFTER INSERT seen", 4), ("AFTER INSERT seen", 4),
    ]
    cache.sql("UPDATE item SET id = 3 WHERE id = 101")
    assert stored(items) == [(1, "seen"), (2, "seen"), (3, "seen"), (102, None)]


def test_a_volatile_function_sees_earlier_rows(items):
    cache = items.cache
    cache.sql("CREATE FUNCTION size() RETURNS text LANGUAGE plpgsql AS"
              " 'BEGIN RETURN (SELECT count(*) FROM item); END'")
    cache.sql("INSERT INTO item VALUES (0, size()), (1, size()), (2, size())")
    cache.sql("INSERT INTO item SELECT n, (SELECT size() WHERE n > 0) FROM numbers"
              " WHERE n IN (3, 4)")
    cache.sql("ALTER FOREIGN TABLE item ALTER label SET DEFAULT size()")
    copy_count(cache, "item (id)", [(5,), (6,)])
    assert stored(items) == [(n, str(n)) for n in range(7)]


def test_batches_are_bounded_in_rows_and_bytes(items):
    batches = batches_of(items)
    cache = items.cache
    cache.sql("INSERT INTO item SELECT n, random() FROM numbers")
    copy_count(cache, "item", [(n, None) for n in range(101, 151)])
    assert batches() == [100, 50]
    cache.sql("INSERT INTO item SELECT -n, repeat('x', 800000) FROM numbers WHERE n <= 7")
    assert batches() == [3, 3, 1]
    cache.sql("TRUNCATE item; ALTER SERVER archive OPTIONS (batch_size '40')")
    cache.sql("INSERT INTO item SELECT n FROM numbers")
    assert batches() == [40, 40, 20]
    cache.sql("ALTER FOREIGN TABLE item OPTIONS (batch_size '1')")
    cache.sql("INSERT INTO item SELECT -n FROM numbers WHERE n <= 2")
    assert batches() == [1, 1]


def test_a_failed_batch_undoes_the_statement(items):
    items.cache.sql("ALTER SERVER archive OPTIONS (batch_size '30')")
    with pytest.raises(psycopg.errors.UniqueViolation) as failure:
        copy_count(items.cache, "item", [(n % 70, None) for n in range(80)])
    assert "a batch of 20 rows" in failure.value.diag.context
    assert stored(items) == []


def test_renamed_dropped_and_generated_columns(either):
    create(either, """CREATE TABLE "odd ""one" (gone int, "a b" int, unnamed text DEFAULT 'd',
                        twice int GENERATED ALWAYS AS (2 * "a b") STORED);
                      ALTER TABLE "odd ""one" DROP gone""")
    cache = either.cache
    cache.sql("""
        CREATE FOREIGN TABLE odd (
          lost int, twice int GENERATED ALWAYS AS (2 * a) STORED, a int OPTIONS (column_name 'a b')
        ) SERVER archive OPTIONS (table_name 'odd "one');
        ALTER FOREIGN TABLE odd DROP lost;
        CREATE FOREIGN TABLE bare () SERVER archive OPTIONS (table_name 'odd "one')""")
    cache.sql("INSERT INTO odd (a) SELECT n FROM numbers")
    cache.sql("UPDATE odd SET a = -n FROM numbers WHERE a = n")
    update = "UPDATE odd SET a = 0 FROM numbers WHERE a = -n AND n = 1 RETURNING odd.*"
    assert cache.sql(update) == [(0, 0)]
    cache.sql("INSERT INTO bare SELECT FROM numbers WHERE n < 3; INSERT INTO bare DEFAULT VALUES")
    assert stored(either, '"odd ""one"') == (
        [(-n, "d", -2 * n) for n in [*range(100, 1, -1), 0]] + [(None, "d", None)] * 3
    )


def test_rows_are_routed_into_foreign_partitions(items):
    batches = batches_of(items)
    cache = items.cache
    cache.sql("""
        CREATE TABLE parent (label text, id int) PARTITION BY RANGE (id);
        CREATE TABLE near PARTITION OF parent FOR VALUES FROM (MINVALUE) TO (11);
        ALTER TABLE parent ATTACH PARTITION item FOR VALUES FROM (11) TO (MAXVALUE)""")
    assert count_of(cache, "INSERT INTO parent SELECT 'a', n FROM numbers") == 100
    assert copy_count(cache, "parent", [("b", 101), ("b", 0), ("b", 102)]) == 3
    assert batches() == [90, 2]
    assert cache.sql("INSERT INTO parent VALUES ('c', 103) RETURNING *") == [("c", 103)]
    assert cache.sql("UPDATE parent SET id = 104 WHERE id = 0 RETURNING *") == [("b", 104)]
    with pytest.raises(psycopg.errors.FeatureNotSupported, match="cannot route tuples"):
        cache.sql("UPDATE parent SET id = id + 1000")
    assert count_of(cache, "DELETE FROM parent USING numbers WHERE id = n") == 100
    assert stored(items) == [(101, "b"), (102, "b"), (103, "c"), (104, "b")]
    cache.sql("TRUNCATE parent")
    assert stored(items) == []


def test_children_and_remote_partitions_keep_their_rows_apart(site):
    """The first row of each partition has the same ctid."""
    create(site, f"""{ITEM} PARTITION BY LIST (id);
        CREATE TABLE one PARTITION OF item FOR VALUES IN (1, 4);
        CREATE TABLE two PARTITION OF item FOR VALUES IN (2, 3);
        INSERT INTO item VALUES (1), (2), (3), (4)""", "item")
    cache = site.cache
    cache.sql(f"""{NUMBERS}; CREATE TABLE parent (id int); INSERT INTO parent VALUES (1);
                  ALTER FOREIGN TABLE item INHERIT parent""")
    assert count_of(cache, "UPDATE item SET label = n FROM numbers WHERE id = n AND n > 2") == 2
    assert count_of(cache, "DELETE FROM parent USING numbers WHERE id = n AND n = 1") == 2
    assert stored(site) == [(2, None), (3, "3"), (4, "4")]


VALUES = {
    "float8": "0.1::float8 + 0.2",
    "real": "'-0'",
    "numeric": "1.500",
    "date": "'0044-03-04 BC'",
    "timestamptz": "'1890-02-03 04:05:06.000007+00'",
    "interval": "'-1 day -2 hours'",
    "money": "12.34",
    "bytea": "'\\x005c27'",
    "text[]": "ARRAY[NULL, 'NULL', 'é\\\"']",
    "xml": "'a<b/>'",
    "json": "'{\"a\":  1}'",
    "char(3)": "'a'",
    "bit(3)": "'101'",
    "regclass": "'pg_class'",
    "mood": "'sad'",
    "pair": "ROW('2001-02-03', 1e-7 / 3)",
}
TYPES = "CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE TYPE pair AS (day date, x float8)"


def test_values_cross_exactly_under_any_settings(either):
    cache = either.cache
    cache.sql(TYPES)
    names = [f"c{i}" for i in range(len(VALUES))]
    columns = ", ".join(f"{name} {type}" for name, type in zip(names, VALUES))
    row = "SELECT " + ", ".join(f"({value})::{type}" for type, value in VALUES.items())
    create(either, f"{TYPES}; CREATE TABLE item (id int, {columns})", "item")
    cache.sql(f"CREATE TABLE model ({columns}); INSERT INTO model {row}")
    for setting in ["DateStyle = 'SQL, MDY'", "extra_float_digits = -5", "array_nulls = off",
                    "xmloption = document", "standard_conforming_strings = off",
                    "TimeZone = 'Asia/Kolkata'", "bytea_output = escape"]:
        either.repository.sql(f"ALTER ROLE reader SET {setting}")
    cache.sql("""SET DateStyle = 'SQL, DMY'; SET IntervalStyle = sql_standard;
                 SET extra_float_digits = -9; SET TimeZone = 'Europe/Amsterdam';
                 SET client_encoding = LATIN1""")
    listed = ", ".join(names)
    cache.sql("INSERT INTO item SELECT n, model.* FROM numbers, model WHERE n <= 20")
    cache.sql("INSERT INTO item SELECT n, model.* FROM numbers, model WHERE n IN (21, 22)")
    cache.sql(f"""CREATE TABLE returned (LIKE model);
                  WITH new AS (INSERT INTO item SELECT 23, * FROM model RETURNING {listed})
                  INSERT INTO returned TABLE new""")
    cache.sql("INSERT INTO item (id) SELECT n FROM numbers WHERE n IN (24, 25)")
    assigned = ", ".join(f"{name} = model.{name}" for name in names)
    cache.sql(f"UPDATE item SET {assigned} FROM model WHERE id > 23")

    expected = either.repository.value(f"SELECT q::text FROM ({row}) q")
    assert either.repository.column(f"SELECT ROW({listed})::text FROM item") == [expected] * 25
    assert cache.value("SELECT record_send(r) = record_send(m) FROM returned r, model m")


def test_a_column_is_read_as_the_repositorys_type(either):
    create(either, f"""{TYPES}; CREATE DOMAIN small AS int NOT NULL CHECK (VALUE < 500);
        CREATE TABLE item (id small, mood mood, code varchar(2), price numeric(4, 1), x float8)""")
    cache = either.cache
    cache.sql("CREATE FOREIGN TABLE item (id bigint, mood text, code text, price numeric, x real)"
              " SERVER archive")
    good = {"id": "n", "mood": "'glad'", "code": "'ab '", "price": "1.26", "x": "0.1"}

    def insert(rows, **changes):
        values = ", ".join((good | changes).values())
        cache.sql(f"INSERT INTO item SELECT {values} FROM numbers WHERE n <= {rows}")

    for rows in [1, 2, 20]:
        insert(rows)
        for sqlstate, change in [("23514", {"id": "500"}), ("23502", {"id": "NULL::int"}),
                                 ("22P02", {"mood": "'odd'"}), ("22001", {"code": "'abc'"}),
                                 ("22003", {"price": "1000"})]:
            with pytest.raises(psycopg.Error) as failure:
                insert(rows, **change)
            assert failure.value.sqlstate == sqlstate
    rest = "SELECT mood, code, price::text, x FROM item"
    assert either.repository.sql(rest) == [("glad", "ab", "1.3", 0.1)] * 23


def test_a_large_insert_takes_a_third_of_postgres_fdws_bytes(site):
    site.stars(3000)
    create(site, "CREATE TABLE inbox (LIKE star)", "inbox")
    site.cache.sql("CREATE EXTENSION postgres_fdw; CREATE TABLE source AS TABLE star")
    site.add_server("other", "postgres_fdw", batch_size=1000)
    site.cache.sql("CREATE SCHEMA other;"
                   "IMPORT FOREIGN SCHEMA public LIMIT TO (inbox) FROM SERVER other INTO other")
    traffic = []
    for table in ["inbox", "other.inbox"]:
        site.cache.sql(f"TRUNCATE {table}")
        with site.link.measure() as measured:
            site.cache.sql(f"INSERT INTO {table} TABLE source")
        traffic.append(measured)
        assert stored(site, "inbox") == stored(site, "star")
    ours, theirs = traffic
    assert 3 * ours.bytes <= theirs.bytes and ours.round_trips <= 2


def test_a_repository_with_the_catalog_of_1_0_gets_plain_sql(items):
    items.repository.sql("DROP EXTENSION delta; CREATE EXTENSION delta VERSION '1.0'")
    items.add_server("older")
    items.cache.sql("CREATE FOREIGN TABLE old (id int) SERVER older OPTIONS (table_name 'item')")
    assert count_of(items.cache, "INSERT INTO old TABLE numbers") == 100
    assert stored(items) == [(n, None) for n in range(1, 101)]


def test_packed_rows_reach_the_log_and_the_store(site):
    site.stars(100)
    site.repository.sql("GRANT INSERT ON star TO reader")
    site.cache.load("star")
    copy_count(site.cache, "star (id, ra, dec)", [(-n, n, n / 2) for n in range(1, 51)])
    assert len(site.assert_same("SELECT * FROM star")) == 150


def test_one_row_takes_two_round_trips(items):
    items.cache.sql("INSERT INTO item VALUES (0)")
    for statement in ["INSERT INTO item VALUES (1, 'a')",
                      "INSERT INTO item SELECT n FROM numbers WHERE n = 2",
                      "INSERT INTO item SELECT n FROM numbers WHERE n = 3 RETURNING *"]:
        with items.link.measure() as traffic:
            items.cache.sql(statement)
        assert traffic.round_trips <= 2, statement
    assert len(stored(items)) == 4


def test_the_options_refuse_writes(items):
    cache = items.cache
    cache.sql("ALTER SERVER archive OPTIONS (updatable 'false', truncatable 'false')")
    writes = ["INSERT INTO item VALUES (1)", "UPDATE item SET id = 2", "DELETE FROM item",
              "TRUNCATE item"]

    def assert_refused():
        for write in [*writes, "COPY item FROM '/dev/null'"]:
            with pytest.raises(psycopg.errors.ObjectNotInPrerequisiteState, match="not allow"):
                cache.sql(write)

    assert_refused()
    cache.sql("ALTER FOREIGN TABLE item OPTIONS (updatable 'true', truncatable 'true')")
    for write in writes:
        cache.sql(write)
    cache.sql("ALTER FOREIGN TABLE item OPTIONS (tracking 'immutable', partition_by 'none')")
    assert_refused()


def test_truncate_passes_on_its_clauses(items):
    create(items, """CREATE TABLE tag (id int REFERENCES item); INSERT INTO item VALUES (1);
                     INSERT INTO tag VALUES (1); ALTER TABLE item ADD n serial;
                     ALTER TABLE item OWNER TO reader""")
    with pytest.raises(psycopg.errors.FeatureNotSupported):
        items.cache.sql("TRUNCATE item")
    items.cache.sql("TRUNCATE item RESTART IDENTITY CASCADE; INSERT INTO item VALUES (7)")
    assert (stored(items), stored(items, "tag")) == ([(7, None, 1)], [])


def test_a_view_writes_as_its_owner(items):
    items.cache.sql("""CREATE VIEW door AS TABLE item; CREATE ROLE guest LOGIN;
                       GRANT INSERT ON door, item TO guest; GRANT SELECT ON numbers TO guest""")
    with items.cache.connect(user="guest") as guest:
        guest.sql("INSERT INTO door SELECT n FROM numbers")
        with pytest.raises(psycopg.errors.UndefinedObject, match="user mapping"):
            guest.sql("INSERT INTO item SELECT -n FROM numbers")
    assert len(stored(items)) == 100


def test_explain_shows_the_remote_sql(items):
    with items.link.measure() as traffic:
        plan = items.cache.column("EXPLAIN VERBOSE INSERT INTO item SELECT n FROM numbers")
    lines = [line.strip() for line in plan]
    assert 'Remote SQL: INSERT INTO "public"."item"("id", "label") VALUES ($1, $2)' in lines
    assert "Batch Size: 50000" in lines and traffic.bytes == 0


@pytest.mark.parametrize("arguments", [
    "1, '{id}', '{23}', ''",
    "NULL::item, NULL, '{23}', ''",
    "NULL::item, '{NULL}', '{23}', ''",
    "NULL::item, '{id}', '{}', ''",
    "NULL::item, '{nothing}', '{23}', ''",
    "NULL::item, '{id}', '{2281}', ''",
    "NULL::item, '{id}', '{0}', ''",
    "NULL::item, '{id}', '{23}', 'nonsense'",
])
def test_unpack_refuses_bad_arguments(repository, arguments):
    repository.sql(ITEM)
    with pytest.raises(psycopg.Error) as failure:
        repository.sql(f"SELECT * FROM delta.unpack({arguments})")
    assert failure.value.sqlstate != "XX000" and failure.value.diag.message_hint
