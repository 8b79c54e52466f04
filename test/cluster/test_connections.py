"""A session's connections to its repositories: their names, their list, and closing them."""

import psycopg
import pytest

CONNECTIONS = "SELECT server_name, valid, used_in_xact FROM delta.connections"


@pytest.fixture
def name(site):
    """Gives the application name that a query from the cache has at the repository."""
    site.repository.sql("CREATE VIEW caller AS SELECT current_setting('application_name') AS name")
    site.share("caller", None)
    site.cache.sql("SELECT delta.disconnect()")
    return lambda: site.cache.value("SELECT name FROM caller")


def test_an_application_name_takes_escapes(site, name):
    assert name() == "delta"
    site.cache.sql("SET application_name = 'mine'")
    site.cache.sql("ALTER SERVER archive OPTIONS (application_name '%a %d %u %p %% %?%C%')")
    cluster = site.cache.value("SHOW cluster_name")
    assert name() == f"mine {site.cache.dbname} postgres {site.cache.pid} % {cluster}"


def test_the_setting_names_new_connections_unless_it_comes_out_empty(site, name):
    site.cache.sql("ALTER SERVER archive OPTIONS (application_name 'option')")
    assert name() == "option"
    site.cache.sql("SET delta.application_name = 'from %c'")
    assert name() == "option"
    site.cache.sql("SELECT delta.disconnect()")
    assert name().startswith("from ") and name().endswith(f".{site.cache.pid:x}")
    site.cache.sql("SET delta.application_name = '%?'; SELECT delta.disconnect()")
    assert name() == "option"


def test_only_idle_connections_are_closed(site, name):
    site.add_server("other")
    assert site.cache.sql(CONNECTIONS) == []
    name()
    assert site.cache.sql(CONNECTIONS) == [("archive", True, False)]
    assert site.cache.value("SELECT delta.disconnect('other')") is False
    with pytest.raises(psycopg.errors.UndefinedObject):
        site.cache.sql("SELECT delta.disconnect('missing')")

    site.cache.sql("BEGIN ISOLATION LEVEL REPEATABLE READ")
    name()
    assert site.cache.value("SELECT delta.disconnect()") is False
    assert "still in use" in str(site.cache.notices[-1])
    site.cache.sql("DROP SERVER archive CASCADE")
    assert site.cache.sql(CONNECTIONS) == [(None, False, True)]
    site.cache.sql("ROLLBACK")
    assert site.cache.sql(CONNECTIONS) == []

    name()
    assert site.cache.value("SELECT delta.disconnect('archive')") is True
    assert site.cache.sql(CONNECTIONS) == []
