"""The manual's examples run, and its reference has all that users can call and set.

Every page is followed from top to bottom, on a cache of its own. A fenced block's language says how
it runs, and a block with any other language fails:

    sql      At the cache, or at the repository if the block starts with `-- repository`. A query on
             the sample tables must give the repository's answer, by the route that a comment
             `-- route: NAME` after it gives.
    sh       In a scratch folder, with libpq's environment set to the cache. `make` is only
             rehearsed: test_programs.py and test_package.py run its targets.
    ini      As settings of the cache.
    python   As a test, with the fixture `site`.
    trace    Through delta-simulate.
    text     Not at all: it is output, or a diagram.
    cpp      Not at all: it is a sketch of code.
"""

import importlib
import os
import re
import shlex
import subprocess
import sys
import textwrap
from unittest import mock

import pytest

from testbed import CHECKOUT, Site, cones
from testbed.site import make_stars
from testbed.workspace import pg_config

PAGES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/**/*.md"))]
REFERENCE = CHECKOUT / "docs/reference.md"
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.DOTALL | re.MULTILINE)
STATEMENT = re.compile(
    r"((?:\$\$.*?\$\$|'[^']*'|--[^\n]*\n|(?!--)[^;'])+);(?: *-- route: (\w+)| *--[^\n]*)?",
    re.DOTALL,
)

# How the examples begin that need a whole machine, and the test that comes nearest to each.
RUN_ELSEWHERE = {
    "sudo apt-get install ./build/": "test_package.py",
    "# /etc/default/prometheus-postgres-exporter": "test_exporter.py",
}

SAMPLES = """
ALTER TABLE star ADD mag real GENERATED ALWAYS AS (vt) STORED;
CREATE TABLE photoobj AS SELECT id, ra, dec FROM star LIMIT 100;
CREATE TABLE quake (id int PRIMARY KEY, lat float8, lon float8, magnitude real, place text);
INSERT INTO quake SELECT n, n * 7919 % 1800 / 10.0 - 90, n * 104729::int8 % 3571 / 10.0 - 180,
    n % 70 / 10.0, md5(n::text) FROM generate_series(1, 20000) n;
ANALYZE
"""
AT_BOTH_ENDS = """
CREATE FUNCTION my_model(real, real) RETURNS real LANGUAGE plpgsql AS 'BEGIN RETURN $1 - $2; END';
CREATE TABLE target AS
    SELECT n AS id, n * 3.0::float8 AS ra, n / 2.0::float8 AS dec FROM generate_series(1, 20) n;
CREATE TABLE my_sample AS SELECT id FROM target;
CREATE ROLE analyst
"""
# A page finds `star` imported already. If it makes one of these itself, the way is cleared.
CLEARING = {
    "CREATE EXTENSION delta": "DROP EXTENSION delta CASCADE",
    "CREATE SERVER archive": "DROP SERVER IF EXISTS archive CASCADE",
    "CREATE ROLE reader": "DROP OWNED BY reader; DROP ROLE reader",
}


def page_name(page):
    return str(page.relative_to(CHECKOUT)).removeprefix("docs/")


def examples(page):
    blocks = BLOCK.findall(page.read_text())
    return [(kind, textwrap.dedent(text)) for kind, text in blocks if kind not in ("text", "cpp")]


def needs_missing_extension(statement):
    created = re.match(r"CREATE EXTENSION (?:IF NOT EXISTS )?(q3c|pg_sphere)", statement)
    return created and not cones.can_check(statement, created[1])


class Reader:
    """Follows one page. Its methods `run_*` are the languages."""

    def __init__(self, site, folder, start_etcd):
        self.site = site
        self.folder = folder
        self.start_etcd = start_etcd
        cones.allow(site)
        make_stars(site.repository, 20000)
        site.repository.sql(SAMPLES)
        site.share("star")
        site.cache.sql("SELECT id FROM star WHERE dec > 85")  # For the views and the trace.
        for session in (site.repository, site.cache):
            session.sql(AT_BOTH_ENDS)

    def localized(self, text):
        """With the test's own servers in place of those that the manual makes up."""
        site, cache = self.site, self.site.cache.server
        far = f"host '{site.link.host}', port '{site.link.port}', dbname '{site.repository.dbname}'"
        near = f"host={cache.host} port={cache.port}"
        text = re.sub(r"host 'archive.example.org', (port '5432', )?dbname 'sky'", far, text)
        text = re.sub(r"host=\w+.example.org port=5432", near, text)
        text = re.sub(r"https?://[\w.:-]+", lambda _: self.start_etcd().url, text)
        text = text.replace("dbname=sky", f"dbname={site.cache.dbname}")
        hosts = re.findall(r"\bhost(?:addr)?(?:=| ')([\w.-]+)", text)
        assert set(hosts) <= {cache.host}, "the test has no stand-in for a host"
        return text.replace("'secret'", f"'{site.remote_password}'")

    def run_sql(self, text):
        site = self.site
        session = site.repository if text.startswith("-- repository") else site.cache
        assert not re.sub("--.*", "", STATEMENT.sub("", text)).strip(), "a semicolon is missing"
        for commented, route in STATEMENT.findall(text):
            statement = re.sub(r"\A(\s*--.*\n)*\s*", "", commented)
            statement = cones.spelled(statement)
            if not cones.runnable([statement]) or needs_missing_extension(statement):
                continue
            for start, clearing in CLEARING.items():
                if statement.startswith(start):
                    session.sql(clearing)
            if statement.startswith("CREATE FUNCTION") and session is site.cache:
                site.repository.sql(statement)
            is_query = session is site.cache and re.match("SELECT|WITH", statement)
            if route or (is_query and not re.search(r"delta\.|pg_", statement)):
                site.assert_same(statement, route=route or None, tolerance=1e-6)
            else:
                session.sql(statement)

    def run_sh(self, text):
        if text.startswith("#!"):
            return self.try_provider(text)
        for line in text.replace("\\\n", "").splitlines():
            if re.match("(sudo )?make", line):
                self.rehearse(line.removeprefix("sudo "))
            elif not line.startswith(tuple(RUN_ELSEWHERE)):
                assert "sudo" not in line
                self.shell(line)

    def run_ini(self, text):
        settings = re.findall(r"^([\w.]+) = '?(.*?)'?$", text, re.MULTILINE)
        assert len(settings) == len(re.findall(r"^[^#\n]", text, re.MULTILINE))
        self.site.cache.server.set_all(dict(settings))

    def run_python(self, text):
        self.site.repository.sql("DROP TABLE star")
        self.site.cache.sql("DROP FOREIGN TABLE star")
        definitions = {}
        exec(text, {}, definitions)
        [test] = definitions.values()
        test(self.site)

    def run_trace(self, text):
        (self.folder / "example.trace").write_text(text)
        assert "adaptive" in self.shell("delta-simulate example.trace")

    def shell(self, command):
        cache = self.site.cache
        path = [self.folder, CHECKOUT / "build", pg_config("--bindir"), os.defpath]
        environment = {
            "PATH": ":".join(map(str, path)), "PG_CONFIG": pg_config("--bindir") / "pg_config",
            "PGHOST": cache.server.workspace.path, "PGPORT": str(cache.server.port),
            "PGDATABASE": cache.dbname, "PGUSER": cache.user,
        }
        done = subprocess.run(
            ["bash", "-eo", "pipefail", "-c", command],
            cwd=self.folder, env=environment, capture_output=True, text=True, timeout=120,
        )
        assert done.returncode == 0, f"{command}\n{done.stderr}"
        return done.stdout

    def rehearse(self, line):
        """The target exists, make uses each variable, and the program accepts what it is given."""
        assert not re.search("[;&|]", line.partition("#")[0]), "give make a line of its own"
        dry_make = f"make --dry-run BUILD=true -C {shlex.quote(str(CHECKOUT))}"
        plan = self.shell(line.replace("make", dry_make, 1))
        for name, value in re.findall(r" ([A-Z]+)='?([^' ]+)", line.partition("#")[0]):
            assert (value if name == "ARGS" else f"--{name.lower()} '{value}'") in plan
        for module, arguments in re.findall(r"PYTHONPATH=.* -m (\S+) +(\S.*)", plan):
            program = importlib.import_module(module if "." in module else f"{module}.__main__")
            (self.folder / "boxes.csv.xz").touch()
            with mock.patch.object(sys, "argv", [module, *shlex.split(arguments)]):
                program.parse_arguments()

    def try_provider(self, text):
        """The only script is a pool's provider. Its cloud has one machine: the cache."""
        cloud = f"#!/bin/sh\necho {self.site.cache.server.host}"
        for name, script in [("provider", text), ("aws", cloud)]:
            (self.folder / name).write_text(script)
            (self.folder / name).chmod(0o755)
        conninfo = self.shell("provider start").strip()
        assert conninfo.startswith(f"host={self.site.cache.server.host} ")
        self.shell(f"provider stop '{conninfo}'")


@pytest.mark.parametrize("page", filter(examples, PAGES), ids=page_name)
def test_the_examples_run(page, repository, new_server, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    with new_server(preload=True).connect() as cache, Site(repository, cache) as site:
        reader = Reader(site, tmp_path, lambda: request.getfixturevalue("etcd"))
        for language, text in examples(page):
            assert hasattr(reader, f"run_{language}"), f"give this block a known language:\n{text}"
            if not text.startswith(tuple(RUN_ELSEWHERE)):
                getattr(reader, f"run_{language}")(reader.localized(text))


def test_no_block_escapes():
    for page in PAGES:
        assert not re.search("```|~~~", BLOCK.sub("", page.read_text())), page


def names_in(text):
    return re.findall(r"`([\w.]+)`", text)


def test_the_reference_has_the_columns_of_every_view(cache):
    documented = {}
    for table in re.findall(r"(?:^\|.*\n)+", REFERENCE.read_text(), re.MULTILINE):
        head, _, *rows = [line.split("|")[1:-1] for line in table.splitlines()]
        if head[0].strip() == "View":
            documented |= {names_in(row[0])[0]: set(names_in(row[-1])) for row in rows}
        for view in names_in(head[0]):
            documented[view] = {name for row in rows for name in names_in(row[0])}
    views = cache.sql("""
        SELECT 'delta.' || viewname, ARRAY(
            SELECT attname FROM pg_attribute WHERE attrelid = ('delta.' || viewname)::regclass)
        FROM pg_views WHERE schemaname = 'delta'""")
    assert documented == {view: set(columns) for view, columns in views}


def test_the_reference_has_every_setting(cache):
    section = REFERENCE.read_text().partition("## Settings")[2]
    documented = {name for name in names_in(section) if name.startswith("delta.")}
    assert documented == set(cache.column("SELECT name FROM pg_settings WHERE name ~ '^delta\\.'"))


def test_the_reference_has_the_arguments_of_each_function_that_the_manual_calls(cache):
    functions = cache.sql("""
        SELECT proname, coalesce(proargnames[:pronargs], '{}')
        FROM pg_proc WHERE pronamespace = 'delta'::regnamespace""")
    signatures = re.findall(r"`delta\.(\w+)\((.*?)\)`", REFERENCE.read_text())
    called = {name for page in PAGES for name in re.findall(r"delta\.(\w+)\(", page.read_text())}
    documented = {(name, *re.findall(r"\w+", listed)) for name, listed in signatures}
    assert documented == {(name, *arguments) for name, arguments in functions if name in called}


def test_links_lead_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]

    links = [
        (page.parent / file if file else page, anchor)
        for page in PAGES
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)",
                                       BLOCK.sub("", page.read_text()))
    ]
    assert links
    assert [target for target, _ in links if not target.exists()] == []
    assert [link for link in links if link[1] and link[1] not in anchors(link[0])] == []
