"""Reads Delta's views. Nothing is written, and no repository is asked."""

from __future__ import annotations

import itertools
import re

import psycopg
from psycopg.rows import dict_row

from report.cache import Cache, Heap, HeldObject, Point, Record

Connection = psycopg.Connection[Record]

SERVER = """
SELECT current_database() AS database, now() AS read_at,
       current_setting('delta.policy') AS policy,
       current_setting('delta.cache_size') AS capacity,
       pg_has_role('pg_read_all_stats', 'USAGE') AS sees_everyone
"""

OBJECTS = """
SELECT foreign_table::text, mapping, coalesce(usename, '') AS usename, object, rows, held_share,
       whole, stale, hot, curve, columns, types, extent::text, outline::text
FROM delta.objects JOIN delta.places USING (foreign_table, mapping, object)
LEFT JOIN pg_user_mappings ON umid = mapping
ORDER BY 1, mapping, object
"""

ANSWERS = """
SELECT query, array_to_string(foreign_tables, ', ') AS tables, coalesce(usename, '') AS usename,
       rows, cached_bytes, hits, tracked, extract(epoch FROM hits * run_time)::float8 AS time_saved
FROM delta.answers LEFT JOIN pg_user_mappings ON umid = mapping
ORDER BY time_saved DESC, run_time DESC
"""

# Queries that differ only in their constants count as one, and the largest stands for them. A
# reason may quote those constants, in a filter.
SHIPPED = r"""
SELECT (array_agg(query ORDER BY bytes DESC))[1] AS query,
       (array_agg(reason ORDER BY bytes DESC))[1] AS reason,
       count(*) AS runs, sum(bytes)::float8 AS bytes,
       sum(bytes * coalesce(option_value::float8, 1)) AS cost
FROM delta.decisions
LEFT JOIN pg_foreign_table ON ftrelid = foreign_table
LEFT JOIN pg_foreign_server s ON s.oid = ftserver
LEFT JOIN pg_options_to_table(srvoptions) ON option_name = 'byte_cost'
WHERE route = 'ship'
GROUP BY regexp_replace(query, $$'[^']*'|-?\m\d[\d.]*$$, '0', 'g'),
         split_part(reason, 'gave no bound', 1)
ORDER BY cost DESC, 1 LIMIT 10
"""


class NoCache(Exception):
    """The database is not a Delta cache."""


def connect(conninfo: str) -> Connection:
    if conninfo and not re.search("=|://", conninfo):
        conninfo = psycopg.conninfo.make_conninfo(dbname=conninfo)
    try:
        return psycopg.connect(
            conninfo, autocommit=True, row_factory=dict_row,
            client_encoding="UTF8", fallback_application_name="delta-report",
        )
    except UnicodeError:
        raise
    except ValueError as error:  # psycopg reads this one option itself.
        raise psycopg.ProgrammingError("connect_timeout must be a whole number") from error


def read(conninfo: str) -> Cache:
    with connect(conninfo) as connection:
        connection.execute("SET search_path = pg_catalog; SET TimeZone = UTC; SET DateStyle = ISO")
        if not connection.execute("SELECT 1 FROM pg_extension WHERE extname = 'delta'").fetchone():
            raise NoCache(
                f'database "{connection.info.dbname}" does not have the delta extension. '
                "Name the cache's database."
            )
        # This comes first, as its error is the one that explains a missing preload.
        stats = connection.execute("SELECT * FROM delta.stats ORDER BY cost DESC").fetchall()
        [server] = connection.execute(SERVER).fetchall()
        return Cache(
            **server,
            stats=stats,
            heaps=heaps_of(connection.execute(OBJECTS).fetchall()),
            answers=rows_if_present(connection, "delta.answers", ANSWERS),
            history=connection.execute("SELECT * FROM delta.history ORDER BY 1").fetchall(),
            shipped=connection.execute(SHIPPED).fetchall(),
            advice=rows_if_present(connection, "delta.advice", "SELECT * FROM delta.advice"),
            peers=rows_if_allowed(connection, "delta.peers"),
            pool_nodes=rows_if_allowed(connection, "delta.pool_nodes"),
            pool_stats=rows_if_allowed(connection, "delta.pool_stats"),
        )


def rows_if_present(connection: Connection, view: str, query: str) -> list[Record]:
    """The catalog of 1.0 lacks some views."""
    if not connection.execute("SELECT 1 WHERE to_regclass(%s) IS NOT NULL", [view]).fetchone():
        return []
    return connection.execute(query).fetchall()


def rows_if_allowed(connection: Connection, view: str) -> list[Record]:
    allowed = "SELECT 1 WHERE has_table_privilege(%s, 'SELECT')"
    if not connection.execute(allowed, [view]).fetchone():
        return []
    return connection.execute(f"SELECT * FROM {view} ORDER BY 1").fetchall()


def heaps_of(rows: list[Record]) -> list[Heap]:
    heaps = []
    for _, group in itertools.groupby(rows, lambda row: (row["foreign_table"], row["mapping"])):
        held = list(group)
        objects = [
            HeldObject(
                row["object"], row["rows"], row["held_share"], row["whole"], row["stale"],
                row["hot"], points_of(row["outline"]),
            )
            for row in held
        ]
        first = held[0]
        heaps.append(Heap(
            first["foreign_table"], first["usename"], first["curve"], first["columns"],
            first["types"], points_of(first["extent"]), objects,
        ))
    return heaps


def points_of(shape: str | None) -> list[Point]:
    """Parses the text of a box or a polygon."""
    return [(float(x), float(y)) for x, y in re.findall(r"\(([^(),]+),([^(),]+)\)", shape or "")]
