"""The manual's examples run, and it names all that users can call and set."""

import re

import pytest

from testbed import CHECKOUT
from testbed.site import make_stars

PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]
QUAKES = """
    CREATE TABLE quake (id int PRIMARY KEY, lat float8, lon float8, magnitude real, place text);
    INSERT INTO quake SELECT n, n * 7919 % 1800 / 10.0 - 90, n * 104729::int8 % 3571 / 10.0 - 180,
        n % 70 / 10.0, md5(n::text) FROM generate_series(1, 40000) n;
    ANALYZE quake"""


def examples(page):
    return re.findall(r"```sql\n(.*?)```", page.read_text(), re.DOTALL)


def statements(example):
    return [text for text in re.split(r";[ \t]*(?:--.*)?\n", example) if text.strip()]


def at_site(site, text):
    address = f"host '{site.link.host}', port '{site.link.port}', dbname '{site.repository.dbname}'"
    text = re.sub(r"host 'archive.example.org', (port '5432', )?dbname 'sky'", address, text)
    return text.replace("'secret'", f"'{site.remote_password}'")


def follow(site, page):
    """Runs a page from bare databases. Returns each statement's rows."""
    for session in (site.repository, site.cache):
        session.sql("DROP EXTENSION delta CASCADE")
    results = []
    for example in examples(CHECKOUT / page):
        session = site.repository if example.startswith("-- repository") else site.cache
        results += [(text, session.sql(at_site(site, text))) for text in statements(example)]
    return results


def routes_shown(results):
    return [rows[0][0] for text, rows in results if "last_decision" in text]


def test_the_readme_works(site):
    make_stars(site.repository, 40000)
    assert routes_shown(follow(site, "README.md")) == ["fill"]


def test_the_guide_works(site):
    site.repository.sql(QUAKES)
    assert routes_shown(follow(site, "docs/guide.md")) == ["local"]


@pytest.mark.parametrize("page", ["architecture", "queries", "footprints"])
def test_the_queries_of_a_page_give_the_repositorys_answer(site, page):
    site.extension("q3c")
    site.stars(3000)
    for session in (site.repository, site.cache):
        session.sql("""
            CREATE FUNCTION my_model(real, real) RETURNS real LANGUAGE plpgsql
                AS 'BEGIN RETURN $1 - $2; END';
            CREATE TABLE target AS SELECT n AS id, n * 3.0::float8 AS ra, n / 2.0::float8 AS dec
                FROM generate_series(1, 20) n;
            CREATE TABLE my_sample AS SELECT id FROM target""")
    text = "".join(examples(CHECKOUT / "docs" / f"{page}.md"))
    queries = statements(re.sub(r"(?m)^(WHERE .*)$", r"SELECT id FROM star \1;", text)
                         if page == "footprints" else text)
    assert queries
    for query in queries:
        site.assert_same(query)


def test_every_view_and_setting_is_in_the_manual(cache):
    manual = "".join(page.read_text() for page in PAGES)
    names = cache.column("""SELECT name FROM pg_settings WHERE name LIKE 'delta.%' UNION ALL
                            SELECT 'delta.' || viewname FROM pg_views WHERE schemaname = 'delta'""")
    assert len(names) > 10
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_links_lead_somewhere():
    targets = [page.parent / link
               for page in PAGES for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())]
    assert targets
    assert [target for target in targets if not target.exists()] == []
