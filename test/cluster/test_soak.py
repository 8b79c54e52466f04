"""A short run of `make soak`, and a check of its oracle."""

import random

import pytest

from soak import own_writes, sky
from soak.faults import Faults
from soak.history import Change, Child, History
from soak.joins import Join, Lookup
from soak.queries import Query, Scan
from soak.run import Plan, Soak
from testbed import Site
from testbed.console import Failure


def test_a_short_soak(new_server):
    servers = new_server(), new_server(preload=True)
    with servers[0].connect() as repository, servers[1].connect() as cache:
        repository.sql("CREATE EXTENSION delta")
        with Site(repository, cache) as site:
            soak = Soak(site, Plan(seconds=20, seed=1, calm=1))
            soak.run()
    servers[1].forget_log()
    assert soak.outcomes["fill"] and soak.outcomes["local"] and soak.faults.struck
    assert soak.outcomes["fill, by key"] and soak.outcomes["local, by key"]
    assert soak.outcomes["committed through the cache"]
    assert soak.features["were remembered"] and soak.features["waited for another backend"]


def test_a_writer_through_the_cache_bears_a_cut_and_notices_a_lost_write(site):
    own_writes.create(site)
    faults = Faults(site, random.Random(1))
    writer = own_writes.CacheWriter(site.cache.connect(), faults, random.Random(1), 0)
    for step in range(8):
        if step == 4:
            with faults._outage():
                site.link.cut(stay_down=True)
                writer.step()
                site.link.restore()
        writer.step()
    assert writer.outcomes["committed through the cache"] > 1
    site.repository.sql("UPDATE tally SET amount = amount - 1 WHERE id = 0")
    with pytest.raises(Failure, match="but read"):
        writer.step()


def test_the_oracle_refuses_torn_and_earlier_answers():
    history = History()
    rows = [sky.random_source(random.Random(1), id)._replace(ra=50, dec=0) for id in (1, 2)]
    for flags in (10, 20):
        history.record([Change("star", row.id, row._replace(flags=flags)) for row in rows])
    query = Query([Scan("star", 50, 0, 1, False, None, None)], ("id", "flags"), apart=False)

    assert query.first_instant([(1, 10), (2, 10)], history, since=1) == 1
    assert query.first_instant([(2, 20), (1, 20)], history, since=1) == 2
    for wrong in [(1, 10), (2, 20)], [(1, 20)], [(1, 20), (1, 20), (2, 20)]:
        assert query.first_instant(wrong, history, since=1) is None
    assert query.first_instant([(1, 10), (2, 10)], history, since=2) is None


def test_the_oracle_refuses_a_join_of_two_instants():
    history = History()
    star = sky.random_source(random.Random(1), 1)._replace(mag=9)
    history.record([Change("star", 1, star), Change("visit", 7, Child(7, 1, 0.5))])
    history.record(
        [Change("star", 2, star._replace(id=2), old_id=1), Change("visit", 7, Child(7, 2, 0.5))]
    )
    query = Join(Lookup([1, 2]), "left")

    assert query.first_instant([(1, 9, 7, 0.5)], history, since=1) == 1
    assert query.first_instant([(2, 9, 7, 0.5)], history, since=1) == 2
    for torn in [(1, 9, None, None)], [(2, 9, None, None)], [(1, 9, 7, 0.5), (2, 9, 7, 0.5)], []:
        assert query.first_instant(torn, history, since=1) is None
    assert query.first_instant([(1, 9, 7, 0.5)], history, since=2) is None
