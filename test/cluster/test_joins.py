"""Keys pass from one table of a join to the next, and rows are looked up by unique keys."""

import pytest

from testbed.site import make_stars

pytestmark = pytest.mark.without_answers

KEPT = ("fill", "pull", "local")
PATCH = "s.ra BETWEEN 10 AND 50 AND s.dec BETWEEN -10 AND 10"
CURVES = f"""
    SELECT s.name, d.id, d.mjd, d.mag, b.label FROM source s JOIN detection d USING (name)
    JOIN band b ON b.id = d.band WHERE {PATCH}"""


@pytest.fixture
def survey(site):
    """3,000 sources, of which every seventh has no detection and the rest have eight."""
    make_stars(site.repository, 3000)
    site.repository.sql("""
        CREATE TABLE source (name text PRIMARY KEY, number int UNIQUE, ra float8, dec float8,
                             class text, vt real);
        INSERT INTO source
        SELECT 'S' || id, id, ra, dec, (ARRAY['a', 'b', 'c'])[id % 3 + 1], vt FROM star;
        CREATE TABLE band (id int PRIMARY KEY, label text);
        INSERT INTO band VALUES (0, 'g'), (1, 'r'), (2, 'i');
        CREATE TABLE detection (id int PRIMARY KEY, name varchar(12), mjd float8, band int,
                                mag real);
        INSERT INTO detection
        SELECT night * 10000 + number, name, 60000 + night + random(), night % 3, 20 * random()
        FROM generate_series(1, 8) night, source WHERE number % 7 <> 0;
        CREATE INDEX ON detection (name);
        CREATE TABLE stamp (id int PRIMARY KEY, detection bigint, sky real);
        INSERT INTO stamp SELECT id, id, random() FROM detection WHERE id % 2 = 0;
        ANALYZE""")
    site.share("source")
    site.share("detection", "key(name)")
    site.share("band", "none")
    site.share("stamp", "range(detection)")
    for table in ("source", "detection", "band", "stamp"):
        site.cache.load(table, "false")
    return site


def warm(site, query, params=None):
    for _ in range(60):
        site.assert_same(query, params)
        if site.cache.route() == "local":
            return
    raise AssertionError(f"never held: {site.cache.decision()}")


def held_rows(site, table):
    query = "SELECT coalesce(sum(rows), 0) FROM delta.objects WHERE foreign_table = %s::regclass"
    return site.cache.value(query, [table])


def test_a_cold_join_takes_two_round_trips_and_a_warm_one_takes_one(survey):
    with survey.link.measure() as cold:
        survey.assert_same(CURVES, route="fill")
    with survey.link.measure() as again:
        survey.assert_same(CURVES, route="local")
    assert cold.round_trips <= 2 and again.round_trips == 1
    assert again.bytes < 200


LARGE = "SELECT d.* FROM source s JOIN detection d USING (name) WHERE ra < 120"


def test_a_large_join_takes_two_round_trips_too(survey):
    with survey.link.measure() as traffic:
        survey.assert_same(LARGE, route="fill")
    assert traffic.bytes > 50_000 and traffic.round_trips == 2


def test_a_large_join_whose_result_may_be_small_is_counted_first(survey):
    with survey.link.measure() as traffic:
        survey.assert_same(f"{LARGE} AND d.mjd < s.vt", route="ship")
    assert traffic.bytes < 2000


def test_the_repository_follows_a_chain(survey):
    query = f"""
        SELECT d.id, d.name, d.mag, t.id, t.sky FROM source s JOIN detection d USING (name)
        LEFT JOIN stamp t ON t.detection = d.id WHERE {PATCH}"""
    for _ in range(5):
        with survey.link.measure() as traffic:
            survey.assert_same(query)
        if survey.cache.route() != "ship":
            break
    assert survey.cache.route() == "fill" and traffic.round_trips <= 2
    survey.assert_same(query, route="local")


def test_a_followed_value_without_a_row_takes_no_further_round_trip(survey):
    survey.repository.sql("""
        CREATE TABLE verdict (detection text PRIMARY KEY, ra float8, score real);
        ALTER TABLE stamp ADD label text; UPDATE stamp SET label = 'D' || id;
        INSERT INTO verdict SELECT label, random(), random() FROM stamp WHERE id % 3 = 0""")
    survey.cache.sql("DROP FOREIGN TABLE stamp")
    survey.share("stamp", None)
    survey.share("verdict", "range(ra)")
    for table in ("stamp", "verdict"):
        survey.cache.load(table, "false")
    query = f"""
        SELECT d.*, t.*, v.* FROM source s JOIN detection d USING (name)
        JOIN stamp t ON t.detection = d.id LEFT JOIN verdict v ON v.detection = t.label
        WHERE {PATCH}"""
    for _ in range(5):
        with survey.link.measure() as traffic:
            survey.assert_same(query)
        if survey.cache.route() != "ship":
            break
    assert survey.cache.route() == "fill" and traffic.round_trips == 2
    survey.repository.sql("INSERT INTO verdict SELECT label, 0, 0 FROM stamp WHERE id % 3 = 1")
    survey.assert_same(query)


FORMS = [
    "SELECT s.name, d.mag FROM source s LEFT JOIN detection d USING (name) WHERE {}",
    "SELECT s.name, d.mag FROM detection d RIGHT JOIN source s ON s.name = d.name AND d.mag < 5"
    " WHERE {}",
    "SELECT name FROM source s WHERE {} AND EXISTS"
    " (SELECT FROM detection d WHERE d.name = s.name AND mag < 2)",
    "SELECT name FROM source s WHERE {} AND NOT EXISTS"
    " (SELECT FROM detection d WHERE d.name = s.name)",
    "SELECT name FROM source s WHERE {} AND name IN (SELECT name FROM detection WHERE mag < 2)",
    "SELECT id, mag FROM detection WHERE name IN (SELECT name FROM source s WHERE {})",
    "SELECT id, mag FROM detection WHERE name = ANY (ARRAY(SELECT name FROM source s WHERE {}))",
    "SELECT id, mag FROM detection"
    " WHERE name = (SELECT name FROM source s WHERE {} ORDER BY vt, name LIMIT 1)",
    "SELECT s.name, d.* FROM source s, LATERAL (SELECT mjd, mag FROM detection d"
    " WHERE d.name = s.name ORDER BY mjd DESC LIMIT 2) d WHERE {}",
    "SELECT name, (SELECT max(mjd) FROM detection d WHERE d.name = s.name) FROM source s WHERE {}",
    "SELECT name, count(*), min(mag) FROM source s JOIN detection USING (name) WHERE {}"
    " GROUP BY name",
    "WITH near AS (SELECT name FROM source s WHERE {} ORDER BY vt, name LIMIT 20)"
    " SELECT d.* FROM near JOIN detection d USING (name)",
    "SELECT * FROM source s JOIN (SELECT name, count(*) FROM detection GROUP BY name) d"
    " USING (name) WHERE {}",
]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_join_holds_only_its_own_keys(survey, form):
    query = form.format(PATCH)
    warm(survey, query)
    assert held_rows(survey, "detection") < 2000
    name = survey.repository.value(f"SELECT min(name) FROM source s WHERE {PATCH}")
    survey.repository.sql(f"""
        INSERT INTO source VALUES ('new', 0, 20, 0, 'a', -5);
        INSERT INTO detection VALUES (1, 'new', 1, 0, 1);
        UPDATE detection SET name = 'S1', mag = 0 WHERE name = '{name}';
        UPDATE detection SET name = 'new', mjd = 70000 WHERE id = 10002""")
    warm(survey, query)


@pytest.mark.parametrize(
    "query",
    [
        # Each needs rows of detection that no source in the patch has.
        "SELECT d.id, s.name FROM detection d LEFT JOIN source s ON s.name = d.name AND {}",
        "SELECT count(*) FROM source s FULL JOIN detection d ON s.name = d.name"
        " WHERE {} OR s.name IS NULL",
        "SELECT name FROM source s WHERE {} AND name NOT IN (SELECT name FROM detection)",
        "SELECT name, name IN (SELECT name FROM detection) FROM source s WHERE {}",
        "SELECT s.name, d.id FROM source s JOIN (SELECT * FROM detection ORDER BY id LIMIT 3000) d"
        " USING (name) WHERE {}",
        "SELECT s.name, d.id FROM source s JOIN detection d ON d.name = s.name OR d.id = 0"
        " WHERE {}",
    ],
)
def test_keys_do_not_pass_where_other_rows_matter(survey, query):
    survey.repository.sql("INSERT INTO detection VALUES (0, NULL, 1, 0, 1)")
    survey.cache.load("source")
    warm(survey, f"SELECT d.* FROM source s JOIN detection d USING (name) WHERE {PATCH}")
    for _ in range(2):
        survey.assert_same(query.format(PATCH))


def test_only_rows_that_pass_the_filter_pass_their_keys(survey):
    survey.cache.load("source")
    query = f"SELECT d.* FROM source s JOIN detection d USING (name) WHERE {PATCH} AND class = 'a'"
    warm(survey, query)
    assert held_rows(survey, "detection") <= 1.3 * len(survey.repository.sql(query))


@pytest.mark.parametrize(
    "condition",
    [
        "name = 'S5'",
        "name IN ('S5', 'S6', 'S7', 'none', NULL)",
        "name = ANY (ARRAY['S5', 'S6']) AND mjd > 60004",
        "(name, band) IN (('S5', 0), ('S6', 1))",
        "name IS NULL OR name = 'S8'",
        "name IN (VALUES ('S5'), ('S9'))",
        "name IN (SELECT unnest FROM unnest('{S5,S10,NULL}'::text[]))",
        "name IS NOT DISTINCT FROM 'S11'",
        "name = 'S5' ORDER BY mjd DESC LIMIT 3",
    ],
)
def test_values_give_a_footprint(survey, condition):
    survey.repository.sql("INSERT INTO detection VALUES (0, NULL, 1, 0, 1)")
    query = f"SELECT * FROM detection WHERE {condition}"
    warm(survey, query)
    assert held_rows(survey, "detection") < 100
    survey.repository.sql("UPDATE detection SET mjd = -mjd WHERE name IN ('S5', 'S8', 'S11')")
    survey.assert_same(query)


def test_one_value_of_a_range_is_priced_by_its_rows(site):
    site.repository.sql("""
        CREATE TABLE reading (id int PRIMARY KEY, station int, level float8);
        INSERT INTO reading SELECT n, n % 10, random() FROM generate_series(1, 20000) n; ANALYZE""")
    site.share("reading", "range(station)")
    site.assert_same("SELECT count(level) FROM reading WHERE station = 3", route="ship")
    site.assert_same("SELECT * FROM reading WHERE station = 4", route="fill")


def test_a_local_table_passes_its_keys(survey):
    for side in (survey.cache, survey.repository):
        side.sql("CREATE TABLE mine AS SELECT 'S' || n AS name FROM generate_series(1, 40) n")
        side.sql("ANALYZE mine")
    warm(survey, "SELECT d.* FROM mine JOIN detection d USING (name)")
    assert held_rows(survey, "detection") < 500


@pytest.mark.parametrize("condition", ["name = 'S5'", "number = 5", "number IN (5, 6, 1e3::int)"])
def test_a_lookup_is_answered_from_held_rows(survey, condition):
    survey.cache.load("source", "vt < 100 AND number < 2000")
    survey.assert_same(f"SELECT * FROM source WHERE {condition}", route="local")


@pytest.mark.parametrize("table, column", [("source", "number"), ("detection", "id")])
def test_a_missed_lookup_is_kept_and_follows_its_row(survey, table, column):
    value = 5 if table == "source" else 10005
    query = f"SELECT * FROM {table} WHERE {column} = {value}"
    with survey.link.measure() as traffic:
        survey.assert_same(query, route="fill")
    assert traffic.round_trips == 1
    survey.assert_same(query, route="local")
    for change in (
        f"UPDATE {table} SET name = 'moved' WHERE {column} = {value}",
        f"UPDATE {table} SET {column} = -1 WHERE {column} = {value}",
        f"UPDATE {table} SET {column} = {value} WHERE {column} = {value + 1}",
        f"DELETE FROM {table} WHERE {column} = {value}",
    ):
        survey.repository.sql(change)
        for _ in range(2):
            survey.assert_same(query)


def test_analyze_learns_of_a_new_unique_key(survey):
    survey.cache.load("detection", "name = 'none'")
    survey.repository.sql("ALTER TABLE detection ADD UNIQUE (mjd)")
    query = "SELECT * FROM detection WHERE mjd = %s"
    mjd = survey.repository.column("SELECT min(mjd) FROM detection")
    survey.assert_same(query, mjd, route="ship")
    survey.cache.sql("ANALYZE detection")
    survey.cache.settle()
    survey.assert_same(query, mjd, route="fill")
    survey.assert_same(query, mjd, route="local")


def test_a_value_without_a_row_is_asked_for_each_time(survey):
    query = "SELECT * FROM source WHERE number IN (5, -5, 10000000000)"
    for _ in range(2):
        assert len(survey.assert_same(query, route=KEPT)) == 1
    survey.repository.sql("INSERT INTO source VALUES ('late', -5, 1, 1, 'a', 1)")
    assert len(survey.assert_same(query)) == 2


def test_a_join_reaches_a_table_by_its_unique_key(survey):
    query = """
        SELECT d.id, d.mag, s.ra, s.dec FROM detection d JOIN source s USING (name)
        WHERE d.id BETWEEN 10001 AND 10020"""
    survey.cache.load("detection")
    warm(survey, query)
    assert held_rows(survey, "source") < 50


def test_a_comparison_that_ignores_spaces_is_no_lookup(site):
    site.repository.sql("""
        CREATE TABLE word (text varchar PRIMARY KEY, n int);
        INSERT INTO word SELECT n, n FROM generate_series(1, 500) n;
        INSERT INTO word VALUES ('a', 0), ('a ', 1000); ANALYZE""")
    site.share("word", "range(n)")
    site.cache.load("word", "n < 10")
    assert len(site.assert_same("SELECT * FROM word WHERE text::bpchar = 'a'")) == 2


def test_joins_that_are_never_repeated_cost_about_their_shipping(survey):
    def run_all():
        with survey.link.measure() as traffic:
            for ra in range(0, 360, 6):
                survey.assert_same(f"""
                    SELECT s.name, d.mag FROM source s JOIN detection d USING (name)
                    WHERE ra >= {ra} AND ra < {ra + 4}""")
        return traffic.bytes

    cached = run_all()
    survey.cache.sql("SET delta.enabled = off")
    assert cached < 1.3 * run_all()
