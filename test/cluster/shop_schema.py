"""Thirty tables of a shop, a network of sensors and an observatory, with how each is searched."""

from typing import NamedTuple


class Table(NamedTuple):
    name: str
    columns: str
    rows: int
    values: str  # Of the n-th row.
    partition_by: str
    condition: str  # Of a typical query.
    more: str = ""


DAY = "date '2024-01-01' + n / 10"
TIME = "timestamp '2024-01-01' + n * interval '1 hour'"
RA, DEC = "n * 137.5 % 360", "n * 61.7 % 170 - 85"
LON = f"{RA} - 180"
KEY = "id int PRIMARY KEY"


def lookup(name, rows):
    return Table(name, f"{KEY}, label text", rows, "n, 'label ' || n", "none", "true")


TABLES = [
    lookup("country", 150),
    lookup("status", 5),
    lookup("band", 6),
    lookup("tenant", 20),
    lookup("station", 60),
    lookup("product", 2000),
    Table("setting", "name text, value jsonb", 12, "'s' || n, to_jsonb(n)", "none", "true"),
    Table("customer", f"{KEY}, tenant_id int REFERENCES tenant, country int REFERENCES country",
          2000, "n, 1 + n % 20, 1 + n % 150", "key(tenant_id)", "tenant_id = 3",
          "CREATE INDEX ON customer (tenant_id)"),
    Table("orders", f"{KEY}, customer int REFERENCES customer, status int REFERENCES status,"
          " day date", 2000, f"n, 1 + n % 400, 1 + n % 5, {DAY}", "key(customer)", "customer = 7",
          "CREATE INDEX ON orders (status); CREATE INDEX ON orders (customer)"),
    Table("order_line", "product int REFERENCES product, order_id int REFERENCES orders,"
          " number int, PRIMARY KEY (order_id, number)", 2000, "1 + n % 999, 1 + n / 4, n % 4",
          "key(order_id)", "order_id = 9", "CREATE INDEX ON order_line (product)"),
    Table("shipment", f"{KEY}, order_id int REFERENCES orders, sent date", 2000,
          f"n, 1 + n / 2, {DAY}", "key(order_id)", "order_id IN (4, 5)",
          "CREATE INDEX ON shipment (order_id)"),
    Table("invoice", f"{KEY}, org_id uuid, total numeric", 2000, "n, md5((n % 9)::text)::uuid, n",
          "key(org_id)", "org_id = md5('1')::uuid", "CREATE INDEX ON invoice (org_id, id)"),
    Table("Ticket", '"Id" int PRIMARY KEY, "WorkspaceId" int, "Title" text', 2000,
          "n, n % 30, 't' || n", 'key("WorkspaceId")', '"WorkspaceId" = 2',
          'CREATE INDEX ON "Ticket" ("WorkspaceId")'),
    Table("login", "token uuid PRIMARY KEY, note text", 11000, "md5(n::text)::uuid, 'x'",
          "key(token)", "token = md5('77')::uuid"),
    Table("document", f"{KEY}, body text", 11000, "n, 'text ' || n", "range(id)",
          "id BETWEEN 100 AND 200"),
    Table("tagging", "tag text, item int, PRIMARY KEY (tag, item)", 2000, "'tag' || n % 100, n",
          "key(tag)", "tag = 'tag5'"),
    Table("audit", "at timestamp, message text", 2000, f"{TIME}, 'm' || n", "range(at)",
          "at BETWEEN '2024-01-10' AND '2024-01-12'", "CREATE INDEX ON audit USING brin (at)"),
    Table("rate", "day date, currency char(3), rate numeric, PRIMARY KEY (day, currency)", 2000,
          f"{DAY}, 'C' || n % 10, n", "range(day)", "day = '2024-02-01'"),
    Table("visit", "id int, at timestamp, page text, PRIMARY KEY (id, at)) PARTITION BY RANGE (at",
          2000, f"n, {TIME}, 'p' || n", "range(at)", "at BETWEEN '2024-01-30' AND '2024-02-02'",
          "CREATE TABLE visit_1 PARTITION OF visit FOR VALUES FROM (MINVALUE) TO ('2024-02-01');"
          "CREATE TABLE visit_2 PARTITION OF visit DEFAULT"),
    Table("reading", "station int REFERENCES station, at timestamp, value real,"
          " PRIMARY KEY (station, at)", 2000, f"1 + n % 60, {TIME}, n", "key(station)",
          "station = 4 AND at > '2024-02-01'"),
    Table("alarm", f"{KEY}, updated_at timestamp, raised timestamp", 2000, f"n, {TIME}, {TIME}",
          "range(raised)", "raised < '2024-01-04'"),
    Table("quake", f"{KEY}, lat float8, lon float8, at timestamp", 2000,
          f"n, {DEC}, {LON}, {TIME}", "grid(lat -90 90, lon -180 180)",
          "lat BETWEEN 0 AND 30 AND lon BETWEEN 0 AND 40"),
    Table("buoy", f"{KEY}, latitude numeric, longitude numeric", 2000, f"n, {DEC}, {RA}",
          "grid(latitude -90 90, longitude 0 360)", "latitude > 60 AND longitude > 300"),
    Table("star", f"{KEY}, pmra real, pmdec real, ra float8, dec float8", 2000,
          f"n, n % 7, n % 9, {RA}, {DEC}", "htm(ra, dec)", "delta.in_cone(ra, dec, 50, 10, 15)"),
    Table("galaxy", f'{KEY}, "RAJ2000" real, "DEJ2000" real', 2000,
          f"n, CASE WHEN n = 9 THEN -999 ELSE {RA} END, {DEC}", 'htm("RAJ2000", "DEJ2000")',
          '"RAJ2000" BETWEEN 10 AND 40 AND "DEJ2000" BETWEEN 0 AND 30'),
    Table("cloud", f"{KEY}, glon float8, glat float8", 2000, f"n, {RA}, {DEC}", "htm(glon, glat)",
          "glon BETWEEN 10 AND 40 AND glat BETWEEN 0 AND 30"),
    Table("detection", f"{KEY}, band int REFERENCES band, star int REFERENCES star, mjd float8,"
          " ra float8, dec float8", 2000, f"n, 1 + n % 6, 1 + n / 10, 60000 + n, {RA}, {DEC}",
          "key(star)", "star = 12", "CREATE INDEX ON detection (star)"),
    Table("exposure", f"{KEY}, mjd float8, airmass real", 2000, "n, 60000 + n / 7.0, 1",
          "range(mjd)", "mjd BETWEEN 60010 AND 60020", "CREATE INDEX ON exposure (mjd)"),
    Table("pixel", f"{KEY}, x int, y int", 2000, "n, n % 50, n / 50", "grid(x -30 80, y -20 60)",
          "x < 9 AND y < 9", "CREATE INDEX ON pixel (x, y)"),
    Table("radium", f"{KEY}, ra float8, dec float8", 2000, "n, 3 * n, n", "none", "id < 50"),
]


def create(session):
    for table in TABLES:
        session.sql(
            f'CREATE TABLE "{table.name}" ({table.columns}); {table.more};'
            f'INSERT INTO "{table.name}" SELECT {table.values}'
            f" FROM generate_series(1, {table.rows}) n"
        )
