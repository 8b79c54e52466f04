"""The workload `tenants`: an application's purchases and their lines, read a tenant at a time."""

from __future__ import annotations

import dataclasses
import datetime
import hashlib
import itertools
import random
import uuid
from collections.abc import Iterator

from bench import catalogue
from bench.dataset import Dataset
from bench.workloads import Query
from testbed import Server, Session, Workspace

DATASET = Dataset({"purchase": "key(tenant)", "line": "key(purchase)"})

# With these sizes a row is returned about 15 times.
QUERIES = 12000
TENANTS = 200
PURCHASES_PER_TENANT = 500  # Over a year. Each has one to five lines.
MOST_DAYS_BACK = 90
DASHBOARD_DAYS = 30

READS_PER_WRITE = 9
TODAY = datetime.date(2024, 12, 31)

TABLES = """
CREATE TABLE purchase (
  id bigserial PRIMARY KEY, tenant uuid NOT NULL, day date NOT NULL, total numeric(10, 2),
  status text, customer text);
CREATE TABLE line (
  purchase bigint, number smallint, product integer, quantity smallint, price numeric(8, 2),
  PRIMARY KEY (purchase, number));
CREATE INDEX ON purchase (tenant, day)
"""

# Adds a purchase, with its lines, for each `tenant`, `day` and `status` of `orders`.
BUY = """
WITH bought AS (
  SELECT nextval('purchase_id_seq') AS id, *, 1 + floor(5 * random())::int AS lines
  FROM ({orders}) AS orders
), lines AS (
  INSERT INTO line
  SELECT id, number, 1 + floor(5000 * random()), 1 + floor(4 * random()), 1 + 199 * random()
  FROM bought, generate_series(1, lines) AS number
  RETURNING purchase AS id, quantity * price AS amount
)
INSERT INTO purchase
SELECT id, tenant, day, total, status, 'customer' || floor(100000 * random()) || '@example.org'
FROM bought JOIN (SELECT id, sum(amount) AS total FROM lines GROUP BY id) AS totals USING (id)
ORDER BY id
"""

PAST_ORDERS = f"""
SELECT md5(tenant::text)::uuid AS tenant, date '{TODAY}' - floor(365 * random())::int AS day,
       CASE WHEN random() < 0.95 THEN 'delivered' ELSE 'returned' END AS status
FROM generate_series(1, {TENANTS}) AS tenant, generate_series(1, {{each}}) ORDER BY day
"""

WITH_LINES = "purchase p JOIN line l ON l.purchase = p.id"
# Each has the tenant and its last 30 days in the place of {}.
DASHBOARD = [
    "SELECT count(*), sum(total) FROM purchase WHERE {}",
    "SELECT avg(total), max(total) FROM purchase WHERE {}",
    "SELECT day, sum(total) FROM purchase WHERE {} GROUP BY day",
    "SELECT status, count(*) FROM purchase WHERE {} GROUP BY status",
    "SELECT count(DISTINCT customer) FROM purchase WHERE {}",
    f"SELECT sum(quantity) FROM {WITH_LINES} WHERE {{}}",
    f"SELECT product, sum(quantity * price) FROM {WITH_LINES} WHERE {{}} "
    "GROUP BY product ORDER BY 2 DESC, 1 LIMIT 10",
]


def start_repository(workspace: Workspace, scale: float) -> Session:
    repository = Server(workspace, "repository", catalogue.SETTINGS).start().connect()
    orders = PAST_ORDERS.format(each=max(1, round(scale * PURCHASES_PER_TENANT)))
    repository.sql(f"{TABLES}; SELECT setseed(0); {BUY.format(orders=orders)}")
    repository.sql("VACUUM (FREEZE, ANALYZE)")
    return repository


def generate(repository: Session, seed: int, count: int) -> list[Query]:
    chance = random.Random(seed)
    return [
        query if number % READS_PER_WRITE else dataclasses.replace(query, write=_write(chance))
        for number, query in enumerate(itertools.islice(_reads(chance), count), start=1)
    ]


def dashboards(seed: int, count: int) -> Iterator[list[Query]]:
    """The dashboard alone, `count` times, with the same share of writes."""
    chance = random.Random(seed)
    numbers = itertools.count(1)
    for _ in range(count):
        recent = _recent(chance, DASHBOARD_DAYS)
        yield [
            Query("dashboard", sql.format(recent))
            if next(numbers) % READS_PER_WRITE
            else Query("dashboard", sql.format(recent), write=_write(chance))
            for sql in DASHBOARD
        ]


def _recent(chance: random.Random, days: int) -> str:
    return f"tenant = '{_tenant(chance)}' AND day >= '{TODAY - datetime.timedelta(days)}'"


def _tenant(chance: random.Random) -> uuid.UUID:
    """By Zipf's law: the nth tenant is drawn 1/n times as often as the first."""
    ranks = range(1, TENANTS + 1)
    [rank] = chance.choices(ranks, weights=[1 / rank for rank in ranks])
    return uuid.UUID(hashlib.md5(str(rank).encode(), usedforsecurity=False).hexdigest())


def _reads(chance: random.Random) -> Iterator[Query]:
    while True:
        [kind] = chance.choices(["purchases", "lines", "dashboard"], weights=[48, 48, 4])
        days = DASHBOARD_DAYS if kind == "dashboard" else chance.randint(1, MOST_DAYS_BACK)
        recent = _recent(chance, days)
        if kind == "dashboard":
            yield from (Query(kind, sql.format(recent)) for sql in DASHBOARD)
        elif kind == "purchases":
            sql = f"SELECT id, day, total, status, customer FROM purchase WHERE {recent}"
            yield Query(kind, f"{sql} ORDER BY day, id", ordered=True, key_columns=1)
        else:
            sql = (
                "SELECT p.id, l.number, p.day, p.total, l.product, l.quantity, l.price "
                f"FROM {WITH_LINES} WHERE {recent} ORDER BY p.day, p.id, l.number"
            )
            yield Query(kind, sql, ordered=True, key_columns=2)


def _write(chance: random.Random) -> str:
    tenant = _tenant(chance)
    order = f"SELECT uuid '{tenant}' AS tenant, date '{TODAY}' AS day, 'new' AS status"
    recent = (
        f"(SELECT id FROM purchase WHERE tenant = '{tenant}' "
        f"ORDER BY day DESC, id DESC OFFSET {chance.randrange(10)} LIMIT 1)"
    )
    buy = f"SELECT setseed({chance.random()}); {BUY.format(orders=order)}"
    send = f"UPDATE purchase SET status = 'sent' WHERE id = {recent}"
    cancel = (
        f"WITH gone AS (DELETE FROM purchase WHERE id = {recent} RETURNING id) "
        "DELETE FROM line WHERE purchase = (SELECT id FROM gone)"
    )
    return chance.choices([buy, send, cancel], weights=[60, 30, 10])[0]
