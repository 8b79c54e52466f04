"""A backend keeps the plans and footprints of forms that repeat. They must serve any values."""

import psycopg
import pytest

BOX = "ra BETWEEN {} AND {} AND dec BETWEEN {} AND {}"
BOXES = [(10, 14, 0, 4), (200.5, 205.5, -30.25, -26), (0, 360, -90, 90), (50, 90, 10, 40),
         (7, 3, 0, 1), (300, 304, 60, 64), (100, 140, -5, 25), (20, 24, 1, 5)]
FORMS = [
    "SELECT id, name, vt FROM star WHERE {box}",
    "SELECT name FROM star WHERE {box} AND 12 > vt ORDER BY vt DESC, id",
    "SELECT id FROM star WHERE {box} ORDER BY id LIMIT 3 OFFSET 1",
    "SELECT flags, count(*), max(vt) FROM star WHERE {box} GROUP BY 1",
    "SELECT s.id, n.note FROM star s JOIN note n USING (id) WHERE {box}",
]
PLAIN = FORMS[0].format(box=BOX)
COUNT = f"SELECT count(*), min(id) FROM star WHERE {BOX}"


@pytest.fixture
def held(site):
    site.stars(3000)
    site.repository.sql("""
        CREATE TABLE note (id bigint PRIMARY KEY, name varchar(9), note text);
        INSERT INTO note SELECT n, 'n' || n % 50, md5(n::text) FROM generate_series(1, 900) n""")
    site.share("note", "key(name)")
    site.cache.load("star")
    site.cache.load("note")
    site.cache.settle()
    return site


def kept(session, name="delta kept plan"):
    return session.value("SELECT count(*) FROM pg_backend_memory_contexts WHERE name = %s", [name])


def repeat(site, query, boxes=BOXES[:1] * 3):
    for box in boxes:
        site.assert_same(query.format(*box), route="local")


@pytest.mark.parametrize("form", FORMS)
def test_a_form_serves_other_constants(held, form):
    if "note" in form:
        held.repository.sql("INSERT INTO note (id) SELECT generate_series(901, 3000)")
        held.cache.load("note")
    for box in BOXES * 2:
        held.assert_same(form.format(box=BOX.format(*box)), ordered="ORDER" in form)
    assert kept(held.cache) > 0


@pytest.mark.parametrize("form", FORMS[:4])
def test_a_prepared_statement_serves_other_parameters(held, form):
    query = form.format(box=BOX.format("$1", "$2", "$3", "$4"))
    for session in (held.cache, held.repository):
        session.sql(f"PREPARE box (float8, float8, float8, float8) AS {query}")
    odd = [("NULL", 9, 0, 9), (0, "'NaN'", 80, "'Infinity'"), ("'-Infinity'", 3, -9, 9)]
    for box in BOXES * 2 + odd:
        held.assert_same("EXECUTE box({}, {}, {}, {})".format(*box), route="local",
                         ordered="ORDER" in form)
    assert kept(held.cache) > 0


@pytest.mark.parametrize("query, values", [
    ("SELECT id, note FROM note WHERE name = {}", ["'n1'", "'n2'", "'none'", "'n' || 3", "NULL"]),
    ("SELECT name FROM star WHERE id = {}", [1, 2, 2999, 9999, "2 + 3", 7]),
    ("SELECT id FROM star WHERE {} < ra AND dec > 70", [350.5, 355.5, "1e-400 * 0", 0.0, 340.5]),
])
def test_a_kept_footprint_is_the_one_that_a_first_run_finds(held, query, values):
    for value in values * 2:
        with held.cache.connect() as fresh:
            held.assert_same(query.format(value), session=fresh)
            held.assert_same(query.format(value))
            first, later = fresh.decision(), held.cache.decision()
        assert (first["route"], first["objects"]) == (later["route"], later["objects"])
    assert kept(held.cache) > 0


def test_an_input_that_fails_raises_its_error(held):
    query = "SELECT id FROM star WHERE ra < {}"
    for divisor in (1, 2, 3):
        held.assert_same(query.format(f"3 / {divisor}"))
    with pytest.raises(psycopg.errors.DivisionByZero):
        held.cache.sql(query.format("3 / 0"))
    with pytest.raises(psycopg.errors.NumericValueOutOfRange):
        held.cache.sql(query.format("1e400"))
    held.assert_same(query.format(2.5), route="local")


def test_a_large_run_is_planned_with_its_values(held):
    repeat(held, COUNT, [BOXES[2]] * 3)
    assert kept(held.cache) == 0
    repeat(held, COUNT)
    assert kept(held.cache) == 1
    repeat(held, COUNT, [(0, 60, 0, 60)])
    assert kept(held.cache) == 2


def test_a_planner_setting_gets_another_plan(held):
    repeat(held, COUNT)
    held.cache.sql("SET enable_hashagg = off")
    repeat(held, COUNT)
    assert kept(held.cache) == 2


@pytest.mark.parametrize("query", [PLAIN, COUNT])
def test_a_change_of_the_heap_or_the_table_drops_the_plan(held, query):
    repeat(held, query)
    for change in ("VACUUM FULL", "ALTER FOREIGN TABLE star DROP COLUMN bt"):
        held.cache.sql(change)
        held.repository.sql("UPDATE star SET vt = vt + 1, ra = ra / 2")
        held.cache.load("star")
        held.assert_same(query.format(*BOXES[0]))
        repeat(held, query)
        assert kept(held.cache) == 1


def test_a_replaced_function_is_not_kept(held):
    define = """CREATE OR REPLACE FUNCTION twice(bigint) RETURNS bigint IMMUTABLE
                LANGUAGE sql AS 'SELECT $1 * {}'"""
    for factor in (2, 3):
        for session in (held.cache, held.repository):
            session.sql(define.format(factor))
        repeat(held, f"SELECT twice(id) FROM star WHERE {BOX}", [BOXES[3]] * 3)


@pytest.mark.parametrize("order", ["", "ORDER BY id", "ORDER BY id LIMIT 500"])
def test_cursors_share_a_plan_and_outlast_it(held, order):
    query = f"SELECT id FROM star WHERE {BOX} {order}"
    boxes = [(ra, ra + 30, 0, 30) for ra in (0, 40, 80, 120)]
    with held.cache.transaction() as session:
        rows = []
        for number, box in enumerate(boxes):
            session.sql(f"DECLARE c{number} CURSOR FOR {query.format(*box)}")
            rows.append(session.column(f"FETCH 2 FROM c{number}"))
        assert kept(session) > 0
        session.sql("CREATE TEMP TABLE outdates_all_forms ()")
        session.sql(query.format(*boxes[0]))
        for number, box in enumerate(boxes):
            rest = session.column(f"FETCH ALL FROM c{number}")
            assert sorted(rows[number] + rest) == sorted(held.repository.column(query.format(*box)))


def test_a_run_that_is_cut_short_leaves_the_plan_usable(held):
    repeat(held, PLAIN, [BOXES[3]] * 3)
    with pytest.raises(psycopg.errors.DivisionByZero):
        held.cache.sql(f"""DO $$ DECLARE r record; BEGIN FOR r IN {PLAIN.format(*BOXES[3])} LOOP
                           PERFORM 1 / (r.id - r.id); END LOOP; END $$""")
    repeat(held, PLAIN, [BOXES[3]] * 3)
    assert not [notice for notice in held.cache.notices if "leak" in notice]


def test_few_forms_are_kept(held):
    held.cache.sql("SET delta.staleness = '1min'")
    held.cache.sql("""DO $$ BEGIN FOR n IN 0..299 LOOP
                      EXECUTE format('SELECT vt, %s FROM star WHERE id = 7', n / 3);
                      END LOOP; END $$""")
    assert 0 < kept(held.cache, "delta form") <= 64
    assert kept(held.cache) <= 64
