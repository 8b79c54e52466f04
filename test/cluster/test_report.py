"""delta-report, as Chromium shows its page."""

import os
import subprocess
from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

import pytest
from psycopg.conninfo import conninfo_to_dict

from report.advice import REMEDIES
from report.cache import Heap, HeldObject
from report.maps import draw
from testbed import CHECKOUT
from testbed.site import make_stars

AWKWARD = "</code></td><script>document.title='run'</script><img src=x> & <!-- é"
BOX = "SELECT id, vt FROM star WHERE ra BETWEEN 10 AND 60 AND dec BETWEEN 0 AND 30"


class Dom(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.builder = TreeBuilder()
        self.feed(text)
        self.root = self.builder.close()

    def handle_starttag(self, tag, attributes):
        self.builder.start(tag, dict(attributes))
        if tag in ("meta", "img"):
            self.builder.end(tag)

    def handle_endtag(self, tag):
        self.builder.end(tag)

    def handle_data(self, data):
        self.builder.data(data)


def run_report(*arguments):
    return subprocess.run(
        [CHECKOUT / "build/delta-report", *arguments], capture_output=True, text=True, cwd="/"
    )


@pytest.fixture
def report(tmp_path):
    """Writes the report on a session's database, and returns the page's root element."""

    def write(session, *options, browser=False):
        page = tmp_path / "report.html"
        run = run_report("--output", page, *options, session.conninfo)
        assert (run.returncode, run.stderr) == (0, "")
        return Dom(in_chromium(page) if browser else page.read_text()).root

    return write


def in_chromium(page):
    # The sandbox does not start under root. The browser is kept off the network.
    sandbox = ["--no-sandbox"] if os.geteuid() == 0 else []
    return subprocess.run(
        [
            "chromium", "--headless", *sandbox, "--disable-gpu", "--no-proxy-server",
            "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND",
            f"--user-data-dir={page.parent / 'profile'}", "--dump-dom", page.as_uri(),
        ],
        capture_output=True, text=True, check=True, timeout=180,
    ).stdout


def text_of(element):
    return "".join(element.itertext())


def drawn(page, state):
    return [shape for shape in page.iter("polygon") if state in shape.get("class").split()]


def pictures(page):
    return [picture.get("aria-label") for picture in page.iter("svg")]


def rows_of(page, heading):
    [section] = [each for each in page.iter("section") if each.find("h2").text == heading]
    return [[text_of(cell) for cell in row] for row in section.iter("tr") if row[0].tag == "td"]


def test_the_page_shows_the_cache_and_keeps_query_text_as_text(site, report):
    site.stars(3000, depth=2)
    site.stars(50, table="unpublished", partition_by=None)
    site.cache.load(where="dec > 0")
    site.repository.sql("UPDATE star SET vt = 1 WHERE dec > 60")
    for _ in range(10):
        site.assert_same(BOX, route="local")
    query = f"SELECT id FROM unpublished WHERE name <> $${AWKWARD}$$"
    site.assert_same(query, route="ship")

    page = report(site.cache, "--price", "1e9", "--currency", "€", browser=True)

    held, stale, hot, saved = site.cache.sql(
        "SELECT count(*) FILTER (WHERE NOT stale), count(*) FILTER (WHERE stale), "
        "count(*) FILTER (WHERE hot), (SELECT sum(cost_saved) FROM delta.stats) "
        "FROM delta.objects WHERE object <> 0"
    )[0]
    assert held and stale and hot
    assert [len(drawn(page, state)) for state in ("held", "stale", "hot")] == [held, stale, hot]
    assert pictures(page) == [
        "sky map of public.star", "bytes saved over time", "cost saved over time",
        "share of each route",
    ]
    assert f"€{abs(saved):,.2f}money saved" in text_of(page)
    assert "91% local" in text_of(page)
    [(shown, runs, _, _, reason, remedy)] = rows_of(page, "Costliest shipped queries")
    assert (shown, runs, reason) == (query, "1", site.cache.decision()["reason"])
    assert "delta.publish()" in remedy
    assert page.find("head/title").text == f"Delta cache: {site.cache.dbname}"
    for element in page.iter():
        assert element.tag not in ("script", "img", "link")
        assert not {"src", "href"} & element.attrib.keys()


def test_queries_that_differ_only_in_numbers_share_a_line(site, report):
    site.stars(200, partition_by=None)
    queries = [f"SELECT * FROM star WHERE dec > {least}" for least in (80, -60.5, 20)]
    for query in ["SELECT 1 FROM star LIMIT 1", *queries]:
        site.cache.sql(query)
    lines = rows_of(report(site.cache), "Costliest shipped queries")
    assert [line[:2] for line in lines] == [[queries[1], "3"], ["SELECT 1 FROM star LIMIT 1", "1"]]


def test_numbers_that_a_reason_quotes_do_not_part_a_line(site, report):
    site.stars(2000)
    for value in (5, -6, 7.5):
        site.assert_same(f"SELECT count(*) FROM star WHERE vt <> {value}", route="ship")
    [(_, runs, _, _, reason, _)] = rows_of(report(site.cache), "Costliest shipped queries")
    assert runs == "3" and "gave no bound" in reason


def test_an_object_that_lacks_rows_is_paler(site, report):
    def opacities():
        return {float(shape.get("fill-opacity")) for shape in drawn(report(site.cache), "held")}

    site.stars(500)
    site.cache.load(where="vt < 6")
    assert max(opacities()) < 1
    site.cache.load()
    assert opacities() == {1}


def test_other_partitionings_are_a_grid_or_a_strip(site, report):
    site.stars(300, table="colour", partition_by="grid(bt 5 15, vt 4 14)", depth=2)
    site.stars(300, table="lump", partition_by="none")
    site.repository.sql(
        "CREATE TABLE night AS SELECT id, date '2024-01-01' + id AS day "
        "FROM generate_series(0, 365) id; ALTER TABLE night ADD PRIMARY KEY (id)"
    )
    site.share("night", "range(day)", depth=3)
    for table in ("colour", "lump", "night"):
        site.cache.load(table)
    site.cache.sql('ALTER FOREIGN TABLE lump RENAME TO "<b>"')

    page = report(site.cache)

    assert pictures(page)[:2] == ["grid of public.colour", "strip of public.night"]
    grid, strip, *_ = page.iter("svg")
    assert len(drawn(grid, "held")) == 16
    assert [label.text for label in grid.iter("text")] == [
        "bt", "5", "7.5", "10", "12.5", "15", "vt", "4", "6.5", "9", "11.5", "14"
    ]
    assert [label.text for label in strip.iter("text")][:2] == ["day", "2024-01-01"]
    assert 'public."<b>" for user postgres, one object. Rows: 300.' in text_of(page)


def test_latitude_runs_upward():
    held = HeldObject(1, 1, 1.0, True, False, False, [(45, 0), (90, 0), (90, 90), (45, 90)])
    extent = [(90, 180), (-90, -180)]
    heap = Heap("quake", "", "grid", ["lat", "lon"], ["real", "real"], extent, [held])
    picture = Dom(draw(heap)).root
    assert [label.text for label in picture.iter("text")][:2] == ["lon", "-180"]
    assert picture.find("polygon").get("points").startswith("539.5,126.0 539.5,26.0")


def test_an_archive_is_drawn_on_the_sky(site, report):
    make_stars(site.repository, 300)
    site.share("star", None)
    site.cache.sql(
        "ALTER FOREIGN TABLE star OPTIONS "
        "(partition_by 'htm(ra, dec)', depth '2', tracking 'immutable')"
    )
    site.cache.load()
    page = report(site.cache)
    assert pictures(page)[0] == "sky map of public.star"
    assert len(drawn(page, "held")) == site.cache.value("SELECT count(outline) FROM delta.places")
    assert len(drawn(page, "held")) > 1


def test_peers_are_listed(repository, new_member, report):
    make_stars(repository, 2000)
    lender, borrower = new_member(), new_member()
    lender.share("star")
    borrower.share("star", None)
    for member in (lender, borrower):
        member.cache.load()
        member.cache.settle()
    peers = {row[0]: row for row in rows_of(report(borrower.cache), "Peers")}
    _, state, _, failures, received, *_ = peers[lender.address]
    assert (state, failures) == ("up", "0") and received.endswith(" kB")


def test_the_pool_is_shown_once_it_is_used(cache, report):
    assert "Pool" not in [heading.text for heading in report(cache).iter("h2")]
    cache.sql(
        "CREATE FUNCTION twice(n int) RETURNS int IMMUTABLE LANGUAGE plpgsql "
        "AS 'BEGIN RETURN 2 * n; END'; SELECT delta.memoize('twice(int)')"
    )
    for _ in range(3):
        cache.sql("SELECT twice(1)")
    cache.settle()
    node, function = rows_of(report(cache), "Pool")
    assert node[1] == "up"
    assert function[:3] == ["public.twice(integer)", "2", "1"]


def test_a_plain_role_sees_nothing_of_others(site, report):
    site.stars(50, partition_by=None)
    site.cache.sql(f"{BOX}; CREATE ROLE guest LOGIN")
    text = text_of(report(site.cache.connect("guest")))
    assert "Only this role's own" in text and "Nothing is held yet" in text
    assert BOX not in text


def test_mistakes_are_explained_and_write_nothing(cache, repository, tmp_path):
    page = tmp_path / "report.html"
    for arguments, explanation in [
        ([repository.conninfo], "shared_preload_libraries"),
        ([f"{cache.conninfo} dbname=postgres"], "does not have the delta extension"),
        ([f"{cache.conninfo} dbname=missing"], "does not exist"),
        ([f"{cache.conninfo} connect_timeout=soon"], "connect_timeout"),
        (["--price", "nan", cache.conninfo], "invalid price"),
        (["--price", "1e308", cache.conninfo], "invalid price"),
        (["--price", "1", "--currency", b"\xa3", cache.conninfo], "encoding"),
        ([cache.conninfo.encode() + b"\xff"], "encoding"),
        (["--output", page / "below", cache.conninfo], "No such file"),
    ]:
        run = run_report("--output", page, *arguments)
        assert run.returncode != 0 and explanation in run.stderr and "Traceback" not in run.stderr
        assert not page.exists()


def test_the_environment_names_the_cache_and_the_page_goes_to_a_pipe(cache, monkeypatch):
    for name, value in conninfo_to_dict(cache.conninfo).items():
        monkeypatch.setenv("PGDATABASE" if name == "dbname" else f"PG{name.upper()}", value)
    page = Dom(run_report("--output", "-", "").stdout).root
    assert page.find("head/title").text == f"Delta cache: {cache.dbname}"


def test_each_remedy_is_for_a_reason_that_the_cache_gives():
    sources = "".join(path.read_text() for path in CHECKOUT.glob("src/**/*.cpp"))
    assert [phrase for phrases in REMEDIES for phrase in phrases if phrase not in sources] == []


def test_remembered_answers_are_listed(site, report):
    def sections():
        return {part.find("h2").text: part for part in report(site.cache).iter("section")}

    site.stars(4000)
    assert "Remembered answers" not in sections()
    for _ in range(3):
        site.cache.sql("SELECT max(vt) FROM star WHERE name <> '<b>'")
    [_, row] = sections()["Remembered answers"].iter("tr")
    query, _, rows, _, hits, _, renewed = ("".join(cell.itertext()) for cell in row)
    assert "'<b>'" in query and (rows, hits, renewed) == ("1", "2", "by ticks")
