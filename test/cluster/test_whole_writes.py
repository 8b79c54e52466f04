"""Writes that ship as one statement. The same statement at the repository is the oracle."""

import psycopg
import pytest

TABLES = """
CREATE TYPE mood AS ENUM ('calm', 'wild');
CREATE TABLE item (id int PRIMARY KEY, kind int, price numeric(6, 2), code varchar(4),
                   seen timestamptz, mood mood, tags int[], "set" text);
CREATE TABLE kind (id int PRIMARY KEY, label text, factor int);
INSERT INTO item SELECT i, i % 4, i * 1.5, 'c' || i, '2020-01-01'::date + i, 'calm', ARRAY[i], 's'
  FROM generate_series(1, 40) i;
INSERT INTO kind VALUES (0, 'zero', 1), (1, 'one', 2), (2, 'a long one', 3);
GRANT ALL ON item, kind TO reader;
"""
WANTED = "CREATE TABLE wanted (id int); INSERT INTO wanted VALUES (3), (5), (5); ANALYZE wanted"

WHOLE = [
    "UPDATE item SET price = price * 1.111, mood = 'wild' WHERE id < 9",
    "UPDATE item SET code = kind::text, \"set\" = 'a, FROM \x01 ''b' RETURNING *",
    "UPDATE item AS \"set\" SET code = 'abcd   ' WHERE id = 1 RETURNING code",
    "UPDATE item i SET price = k.factor FROM kind k WHERE k.id = i.kind RETURNING i.id, k.label",
    "UPDATE item i SET \"set\" = b.label FROM kind a LEFT JOIN kind b ON b.id = a.factor, kind c "
    "WHERE a.id = i.kind AND c.id = 0 RETURNING i.id + 1, b.label",
    "UPDATE item SET kind = (SELECT max(factor) FROM kind k WHERE k.id <= item.kind)",
    "UPDATE item SET kind = 9 WHERE id IN (SELECT factor FROM kind a JOIN item b USING (id))",
    "WITH top AS (SELECT id FROM item ORDER BY price DESC LIMIT 3) "
    "UPDATE item SET price = NULL FROM top WHERE top.id = item.id RETURNING 'done'",
    "UPDATE item SET kind = 7 WHERE id = (SELECT id FROM item ORDER BY id LIMIT 1 "
    "FOR UPDATE SKIP LOCKED) RETURNING id",
    "UPDATE item SET seen = date_trunc('day', seen) + '1 day' WHERE seen < now()",
    "UPDATE cheap SET price = 0 WHERE id > 2 RETURNING *",
    "UPDATE item SET kind = 8 WHERE id IN (SELECT id FROM wanted)",
    "UPDATE item SET kind = 1 WHERE false RETURNING id",
    "DELETE FROM item",
    "DELETE FROM item i USING kind k WHERE k.id = i.kind AND k.label = 'one' RETURNING i.*, k.id",
    "DELETE FROM item WHERE NOT EXISTS (SELECT FROM kind WHERE id = item.kind) RETURNING twice(id)",
    "INSERT INTO item (id, code, mood) SELECT id + 100, 'new', 'wild' FROM kind RETURNING *",
    "INSERT INTO item (price, id) SELECT sum(price), kind + 100 FROM item GROUP BY kind",
    "INSERT INTO item (id) SELECT factor * 15 FROM kind ON CONFLICT DO NOTHING RETURNING id",
    "WITH k AS (SELECT * FROM kind) INSERT INTO kind SELECT id + 9, label, 1 FROM k "
    "UNION ALL SELECT 20, NULL, 2",
]
ROW_BY_ROW = [
    "UPDATE item SET kind = twice(kind) WHERE id < 5 RETURNING id, kind",
    "UPDATE item SET tags[2] = 5 WHERE id < 3",
    "UPDATE item SET (kind, code) = (SELECT factor, 'x' FROM kind WHERE id = item.kind)",
    "UPDATE item SET kind = kind + 1 FROM wanted WHERE wanted.id = item.id",
    "UPDATE item SET kind = 0 WHERE id < 3 RETURNING item::text, (SELECT count(*) FROM kind)",
    "DELETE FROM item WHERE twice(id) < 9",
    "WITH gone AS (DELETE FROM item WHERE id < 4 RETURNING id) SELECT * FROM gone",
    "INSERT INTO item (id) SELECT twice(id) + 100 FROM kind",
]


@pytest.fixture
def shop(site):
    site.repository.sql(TABLES)
    site.cache.sql("CREATE TYPE mood AS ENUM ('calm', 'wild')")
    site.share("item", "range(id)")
    site.share("kind", None)
    for session in (site.repository, site.cache):
        session.sql(
            f"{WANTED}; CREATE VIEW cheap AS SELECT id, price FROM item WHERE price < 9;"
            "CREATE FUNCTION twice(int) RETURNS int LANGUAGE plpgsql IMMUTABLE "
            "AS 'BEGIN RETURN 2 * $1; END'; SET timezone = 'Asia/Tokyo'"
        )
    return site


def ships_whole(session, statement):
    return "(Delta Write)" in session.column(f"EXPLAIN {statement}")[0]


def effect(session, statement):
    """The statement's tag, its rows and the tables after it. It is then rolled back."""
    session.sql("BEGIN")
    try:
        cursor = session.connection.execute(statement)
        returned = sorted(map(repr, cursor.fetchall())) if cursor.description else None
        tables = [session.sql(f"SELECT * FROM {name} ORDER BY id") for name in ("item", "kind")]
        return cursor.statusmessage, returned, tables
    finally:
        session.sql("ROLLBACK")


def test_a_write_has_the_effect_that_it_has_at_the_repository(shop):
    for statement in WHOLE + ROW_BY_ROW:
        assert ships_whole(shop.cache, statement) == (statement in WHOLE), statement
        through_cache = effect(shop.cache, statement)
        shop.repository.sql("BEGIN; LOCK item, kind; COMMIT")  # The cache awaits no rollback.
        assert through_cache == effect(shop.repository, statement), statement


def test_a_whole_write_takes_one_request_and_its_commit(shop):
    shop.cache.sql("UPDATE item SET kind = 1 WHERE id = 1")
    with shop.link.measure() as traffic:
        shop.cache.sql("UPDATE item i SET price = k.factor FROM kind k WHERE k.id = i.kind")
    assert traffic.round_trips <= 2 and traffic.bytes < 1000
    assert shop.repository.value("SELECT count(*) FROM item WHERE price <= 3") == 30


@pytest.mark.parametrize("statement", [
    "UPDATE item SET code = 'too long'",
    "UPDATE item SET code = code || 'too long'",
    "INSERT INTO item (id, code) SELECT id + 100, label FROM kind",
    "INSERT INTO item (id, code) SELECT id + 100, 'too long' FROM kind",
])
def test_a_long_string_is_refused_and_not_cut(shop, statement):
    with pytest.raises(psycopg.errors.StringDataRightTruncation):
        shop.cache.sql(statement)


def test_a_kept_plan_takes_each_calls_parameters(shop):
    shop.cache.sql("""
        SET plan_cache_mode = force_generic_plan;
        CREATE FUNCTION tame(upto int, new_mood mood) RETURNS text LANGUAGE plpgsql AS $$
        DECLARE changed int; last int;
        BEGIN
          UPDATE item SET mood = new_mood WHERE id <= upto;
          GET DIAGNOSTICS changed = ROW_COUNT;
          DELETE FROM item WHERE id = upto RETURNING id INTO STRICT last;
          RETURN changed || ' ' || last;
        END $$""")
    assert shop.cache.value("SELECT tame(5, 'wild')") == "5 5"
    assert shop.cache.value("SELECT tame(2, NULL)") == "2 2"
    assert shop.repository.sql("SELECT id, mood::text FROM item WHERE id < 7 ORDER BY id") == [
        (1, None), (3, "wild"), (4, "wild"), (6, "calm")]


def test_names_and_defaults_are_the_foreign_tables(shop):
    shop.repository.sql("ALTER TABLE kind ALTER factor SET DEFAULT 99")
    shop.cache.sql("""
        CREATE FOREIGN TABLE sort (factor int, label int OPTIONS (column_name 'id'),
                                   id text OPTIONS (column_name 'label') DEFAULT 'local')
          SERVER archive OPTIONS (table_name 'kind')""")
    for statement, rows in [
        ("INSERT INTO sort (label) SELECT id FROM item WHERE id = 7 RETURNING *",
         [(None, 7, "local")]),
        ("UPDATE sort SET id = id || label WHERE label = 7 RETURNING id", [("local7",)]),
    ]:
        assert ships_whole(shop.cache, statement)
        assert shop.cache.sql(statement) == rows
    assert shop.repository.sql("SELECT * FROM kind WHERE id = 7") == [(7, "local7", None)]


def test_triggers_and_check_options_are_not_passed_over(shop):
    shop.cache.sql("""
        CREATE VIEW dear AS SELECT * FROM item WHERE price > 50 WITH CHECK OPTION;
        CREATE FUNCTION tell() RETURNS trigger LANGUAGE plpgsql
          AS $$ BEGIN RAISE NOTICE 'fired'; RETURN NULL; END $$;
        PREPARE purge AS DELETE FROM item WHERE id = 1; EXECUTE purge;
        CREATE TRIGGER tell AFTER DELETE ON item EXECUTE FUNCTION tell()""")
    with pytest.raises(psycopg.errors.WithCheckOptionViolation):
        shop.cache.sql("UPDATE dear SET price = 1")
    shop.cache.sql("EXECUTE purge")
    assert sum("fired" in str(notice) for notice in shop.cache.notices) == 1
    assert ships_whole(shop.cache, "UPDATE item SET price = 1")


def test_local_rules_still_hold(shop):
    shop.cache.sql("""
        CREATE ROLE clerk; GRANT SELECT (id), UPDATE (price) ON item TO clerk;
        CREATE USER MAPPING FOR clerk SERVER archive OPTIONS (user 'reader', password 'reader');
        SET ROLE clerk""")
    shop.cache.sql("UPDATE item SET price = 0 WHERE id = 1")
    for statement in ["UPDATE item SET kind = 0", "UPDATE item SET price = kind",
                      "UPDATE item SET price = 0 RETURNING kind", "DELETE FROM item",
                      "UPDATE item SET price = 0 WHERE id IN (SELECT id FROM kind)"]:
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            shop.cache.sql(statement)
    shop.cache.sql("RESET ROLE; PREPARE purge AS DELETE FROM item WHERE id = 1")
    shop.cache.sql("EXECUTE purge")
    with pytest.raises(psycopg.errors.ReadOnlySqlTransaction):
        shop.cache.sql("SET TRANSACTION READ ONLY; DELETE FROM item")
    shop.cache.sql("ALTER SERVER archive OPTIONS (updatable 'false')")
    with pytest.raises(psycopg.errors.ObjectNotInPrerequisiteState):
        shop.cache.sql("EXECUTE purge")
    assert shop.repository.value("SELECT count(*) FROM item WHERE price > 0") == 39


def test_explain_writes_only_under_analyze(shop):
    statement = "DELETE FROM item WHERE id < 4 RETURNING id"
    plan = "\n".join(shop.cache.column(f"EXPLAIN VERBOSE {statement}"))
    assert "Remote SQL: DELETE FROM public.item AS item WHERE (id < 4) RETURNING id" in plan
    plan = "\n".join(shop.cache.column("EXPLAIN ANALYZE DELETE FROM item WHERE id < 4"))
    assert "Rows Written: 3" in plan
    assert shop.repository.value("SELECT count(*) FROM item") == 37


def test_the_clock_is_the_caches(shop):
    statement = "UPDATE item SET seen = now() WHERE id = 1 RETURNING seen = now()"
    assert ships_whole(shop.cache, statement)
    assert shop.cache.value(statement)
