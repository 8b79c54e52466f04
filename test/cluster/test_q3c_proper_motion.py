"""q3c_join_pm has a footprint, and searches held rows by position."""

import psycopg
import pytest

# Around the poles, a corner and an edge of q3c's cube, RA 0, and nowhere special.
PLACES = [(10, 89.99), (200, -89.9), (45, 35.264), (135, 0), (0, 5), (83, -20)]
MOTIONS = [(0, 0), (900, -700), (-4000, 2500), ("NULL", 50), ("'NaN'", 10)]
TARGETS = ", ".join(
    f"({ra}::float8, {dec}::float8, {pmra}::float8, {pmdec}::float8)"
    for ra, dec in PLACES for pmra, pmdec in MOTIONS
)


def match(flag=1, epochs=("2000", "2030"), most_years="30", radius="0.01", targets=TARGETS):
    return (
        f"SELECT t.ra, t.pmra::text, s.id FROM (VALUES {targets}) t (ra, dec, pmra, pmdec)"
        f" JOIN source s ON q3c_join_pm(t.ra, t.dec, t.pmra, t.pmdec, {flag}, {epochs[0]},"
        f" s.ra, s.dec, {epochs[1]}, {most_years}, {radius})"
    )


@pytest.fixture
def sky(site):
    site.extension("q3c")
    site.repository.sql(f"""
        SELECT setseed(0.5);
        CREATE TABLE source (id serial PRIMARY KEY, ra float8, dec float8, epoch float8);
        INSERT INTO source (ra, dec, epoch)
        SELECT mod((ra + (random() - 0.5) * 0.1 / cosd(dec) + 720)::numeric, 360),
               least(dec + (random() - 0.5) * 0.1, 90), nullif(1990 + n % 50, 2000)
        FROM (VALUES {", ".join(map(str, PLACES))}) p (ra, dec), generate_series(1, 300) n;
        INSERT INTO source (ra, dec, epoch)
        SELECT random() * 360, asind(random() * 2 - 1), 2010 FROM generate_series(1, 3000);
        INSERT INTO source (ra, dec) VALUES (NULL, NULL), (443, -20);
        CREATE INDEX ON source (q3c_ang2ipix(ra, dec));
        ANALYZE source;
        ALTER DATABASE {site.repository.dbname} SET enable_seqscan = off;
        SET enable_seqscan = off
    """)
    site.share("source")
    return site


def test_held_rows_match_as_at_the_repository(sky):
    sky.cache.load("source")
    for query in [
        match(),
        match(flag=0),
        match(epochs=("2030", "2000")),
        match(epochs=("NULL", "2030")),
        match(epochs=("2000", "s.epoch")),
        match(epochs=("2000", "s.epoch"), most_years="2", radius="0.004"),
        match(most_years="0"),
        match(most_years="abs(t.dec)", radius="abs(t.dec) / 3000"),
    ]:
        assert sky.assert_same(query, route="local"), query


def test_only_the_places_that_a_list_can_reach_need_be_held(sky):
    sky.cache.load("source", "q3c_radial_query(ra, dec, 83, -20, 3)")
    targets = "(83, -20, 900, -700), (83.02, -20, NULL, NULL)"
    for epochs in (("2000", "2030"), ("2000", "s.epoch")):
        assert sky.assert_same(match(epochs=epochs, targets=targets), route="local")


def test_a_join_of_held_rows_reads_few_of_them(sky):
    sky.cache.load("source")
    query = (
        "SELECT a.id, b.id FROM source a JOIN source b ON q3c_join_pm(a.ra, a.dec, a.id, -a.id, 1,"
        " a.epoch, b.ra, b.dec, b.epoch, 50, 0.002) WHERE a.id BETWEEN 1500 AND 1540"
    )
    with sky.cache.transaction() as session:
        session.sql("SET LOCAL track_functions = 'all'")
        assert sky.assert_same(query, route="local", session=session)
        calls = session.value(
            "SELECT sum(calls) FROM pg_stat_xact_user_functions WHERE funcname = 'q3c_sindist_pm'"
        )
    assert 0 < calls < 41 * 500


@pytest.mark.parametrize("query", [
    match(targets="(83, -20, 1, 1), (NULL, -20, 1, 1)"),
    match(targets="(83, -20, 1, 1), ('NaN'::float8, -20, 1, 1)"),
    match(targets="(83, -20, 1, 1), (10, 10, 1, -1)", most_years="t.pmdec"),
    match(most_years="-1"),
], ids=["null", "nan", "negative years in a list", "negative years"])
def test_what_q3c_refuses_is_an_error_on_held_rows_too(sky, query):
    sky.cache.load("source")
    for session in (sky.repository, sky.cache):
        with pytest.raises(psycopg.errors.InternalError_):
            session.sql(query)


def test_the_cells_that_q3c_searches_end_within_the_bound(site):
    site.extension("q3c")
    farthest = site.repository.value("""
        SELECT max((q3c_dist(ra, dec, corner[1], corner[2]) - 1e-5) / radius)
        FROM (SELECT 45 + (random() - 0.5) * spread AS ra, 35.26 + (random() - 0.5) * spread AS dec,
                     10 ^ (0.7 - 8 * random()) AS radius
              FROM unnest('{0.02, 3, 109}'::float8[]) spread, generate_series(1, 3000)) circle,
             generate_series(0, 7) place,
             q3c_nearby_pm_it(ra, dec, 0, 0, 1, 1, radius, place) pixel,
             q3c_nearby_pm_it(ra, dec, 0, 0, 1, 1, radius, place # 1) other,
             q3c_ipix2ang(pixel) corner
        WHERE (pixel - other) * (place % 2 * 2 - 1) >= 0
    """)
    assert 1 < farthest < 32
