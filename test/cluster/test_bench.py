"""The benchmark's measures: its workloads, its floor, and its judgement of answers."""

import collections
import types

import pytest

from bench import workloads
from bench.client import Client, QueryError
from bench.contestants import Contestant
from bench.floor import Floor
from bench.race import Race
from bench.report import results
from bench.workloads import Query
from testbed import Relay
from testbed.console import Failure

HEADER = "seq,session,template,ra_min,ra_max,dec_min,dec_max,limit\n"
STARS = """
CREATE TABLE star (id bigint, ra float8, vt real);
INSERT INTO star VALUES (1, 10, 5), (2, 20, NULL)
"""


def test_a_logged_box_grows_eightfold_up_to_twenty_degrees(tmp_path):
    log = tmp_path / "boxes.csv"
    log.write_text(HEADER + "1,1,1,0,1,0,1,500\n2,1,3,100,100.5,-5,5,1000\n")
    [query] = workloads.skyserver(log, offset=1)
    assert query.sql == (
        "SELECT id, ra, dec, bt, vt, prox FROM star WHERE ra BETWEEN 98.250000 AND 102.250000 "
        "AND dec BETWEEN -10.000000 AND 10.000000 ORDER BY vt, id LIMIT 1000"
    )
    with pytest.raises(Failure, match="only 2 queries"):
        workloads.skyserver(log, offset=1, count=2)


@pytest.mark.parametrize("encoding, comma", [("utf-8-sig", ";"), ("utf-16", "\t")])
def test_a_log_may_come_from_a_spreadsheet(tmp_path, encoding, comma):
    text = HEADER.upper() + "1,7,1,0,1,0,1,500\n,,,,,,,\n"
    plain, saved = tmp_path / "plain.csv", tmp_path / "saved.csv"
    plain.write_text(text.lower())
    saved.write_text(text.replace(",", comma), encoding, newline="\r\n")
    assert workloads.skyserver(saved) == workloads.skyserver(plain)
    assert workloads.sessions(saved) == [7]


def test_a_malformed_log_is_refused_with_its_line(tmp_path):
    log = tmp_path / "boxes.csv"
    log.write_text(HEADER + "1,1,1,0,1,0,1,500\n2,1,9,0,1,0,1,500\n")
    with pytest.raises(Failure, match="line 3"):
        workloads.skyserver(log)


def test_the_survey_depends_on_its_seed_alone_and_has_the_stated_mix():
    queries = workloads.survey(7, 6000)
    assert queries == workloads.survey(7, 6000) != workloads.survey(8, 6000)
    kinds = collections.Counter(query.kind for query in queries)
    for kind, share in {"box": 0.45, "cone": 0.35, "aggregate": 0.15, "pairs": 0.05}.items():
        assert kinds[kind] / 6000 == pytest.approx(share, abs=0.02)


def test_the_floor_counts_each_value_once_until_it_changes(repository):
    repository.sql(STARS)
    client, floor = Client(repository), Floor()

    def ask(*columns):
        query = Query("box", f"SELECT {', '.join(columns)} FROM star", columns)
        floor.count(query, client.rows(query.sql))
        return floor.bytes

    assert ask("id", "ra") == 2 * (8 + 8)
    assert ask("id", "ra", "vt") == 32 + 4
    assert ask("id", "vt") == 36
    floor.forget("vt", [1])
    assert ask("id", "vt") == 40


def test_the_client_goes_on_after_an_error(repository):
    client = Client(repository)
    with pytest.raises(QueryError, match="division by zero"):
        client.rows("SELECT 1 / 0")
    assert client.text("SELECT 'fine'") == "fine"


@pytest.mark.parametrize("timed", [False, True])
def test_a_contestant_with_a_wrong_answer_has_no_figure(repository, cache, timed):
    repository.sql(STARS)
    cache.sql(STARS + "; UPDATE star SET vt = 6 WHERE id = 1")
    telescope = types.SimpleNamespace(observe=list, newest_id=None)
    with Relay(repository.server.port) as link:
        contestants = [Contestant("right", repository, link), Contestant("wrong", cache, link)]
        race = Race(repository, telescope, contestants, timed)
        race.run([Query("box", "SELECT id FROM star"), Query("box", "SELECT vt FROM star")])
    entries = results(race, with_floor=False)
    assert entries["right"]["by_route"]["ship"]["queries"] == 2
    assert list(entries["wrong"]) == ["fault"]
    assert "query 2: wrong answer" in entries["wrong"]["fault"]
