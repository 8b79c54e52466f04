"""Lays out the page. It has no script, and refers to no other file."""

from __future__ import annotations

from importlib import resources

from report import charts, maps
from report.advice import remedy
from report.cache import ROUTES, Cache, Heap, Record
from report.markup import Markup, legend, note, table, tag
from report.units import UNKNOWN, Money, share, size, whole

HEAD = Markup(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    '<meta http-equiv="Content-Security-Policy"'
    " content=\"default-src 'none'; style-src 'unsafe-inline'\">"
)

MOST_ANSWERS = 10


def render(cache: Cache, money: Money) -> str:
    title = f"Delta cache: {cache.database}"
    style = Markup(resources.files("report").joinpath("page.css").read_text(encoding="utf-8"))
    sections = {
        "What is held": holdings(cache),
        "Remembered answers": answers(cache),
        "Savings": savings(cache, money),
        "Routes": routes(cache),
        "What to change": changes(cache),
        "Costliest shipped queries": shipped(cache, money),
        "Peers": peers(cache),
        "Pool": pool(cache),
    }
    body = tag(
        "body", tag("h1", title), *summary(cache, money),
        *(tag("section", tag("h2", name), *parts) for name, parts in sections.items() if parts),
    )
    head = tag("head", HEAD, tag("title", title), tag("style", style))
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def summary(cache: Cache, money: Money) -> list[Markup]:
    queries = sum(cache.total(f"{route}_queries") for route in ROUTES)
    figures = {
        "queries": whole(queries),
        "answered locally": share(cache.total("local_queries"), queries),
        "over the link": size(cache.total("bytes_sent") + cache.total("bytes_received")),
        "bytes saved": size(cache.total("bytes_saved")),
        f"{money.name.lower()} saved": money(cache.total("cost_saved")),
        f"held, of {cache.capacity}": size(cache.total("cached_bytes") + cache.answer_bytes),
    }
    scope = "" if cache.sees_everyone else " Only this role's own queries and rows are shown."
    tiles = (tag("div", tag("b", figure), name) for name, figure in figures.items())
    return [
        note(f"Read at {cache.read_at:%Y-%m-%d %H:%M} UTC, under policy {cache.policy}.{scope}"),
        tag("div", *tiles, class_="tiles"),
    ]


def holdings(cache: Cache) -> list[Markup]:
    if not cache.heaps:
        return [note("Nothing is held yet. Queries fill the cache, and so does delta.load().")]
    key = legend([
        ("held", "held (paler if only in part)"),
        ("stale", "stale: changed at the repository"),
        ("hot", "hot: read often enough to keep current"),
    ])
    words = note("Each shape on a map is an object: one cell of the table's partition_by.")
    return [key, words, *map(figure_of, cache.heaps)]


def figure_of(heap: Heap) -> Markup:
    objects = heap.objects
    curve = f"{heap.curve}({', '.join(heap.columns)})" if heap.columns else "one object"
    caption = (
        f" for user {heap.user}, {curve}. Rows: {whole(sum(held.rows for held in objects))}. "
        f"Objects: {whole(len(objects))} held, {whole(sum(held.stale for held in objects))} stale, "
        f"{whole(sum(held.hot for held in objects))} hot."
    )
    if not heap.columns:
        return tag("figure", tag("figcaption", tag("b", heap.table), caption))
    if not heap.extent:
        caption += " Its keys are hashes, so there is no map."
        return tag("figure", tag("figcaption", tag("b", heap.table), caption), maps.shares(heap))
    if strays := sum(held.rows for held in objects if not held.outline):
        caption += f" Rows with no position: {whole(strays)}."
    return tag("figure", tag("figcaption", tag("b", heap.table), caption), maps.draw(heap))


def answers(cache: Cache) -> list[Markup]:
    rows = [
        [
            tag("code", row["query"] or f"another role's query of {row['tables']}"),
            row["usename"], whole(row["rows"]), size(row["cached_bytes"]), whole(row["hits"]),
            f"{row['time_saved']:,.1f} s", "by ticks" if row["tracked"] else "no",
        ]
        for row in cache.answers[:MOST_ANSWERS]
    ]
    headings = ["remote SQL", "user", "rows", "held", "hits", "time saved", "renewed"]
    words = note(
        f"From delta.answers, which has {whole(len(cache.answers))}, in "
        f"{size(cache.answer_bytes)}. These have saved the most time."
    )
    return [words, table(headings, rows, "queries")] if rows else []


def savings(cache: Cache, money: Money) -> list[Markup]:
    if not cache.sees_everyone:
        return [note("The history is shown to members of pg_read_all_stats.")]
    if not cache.history:
        return [note("Nothing has crossed the link yet.")]
    return [
        legend([
            ("saved", "saved, against running every query on the repository (estimated)"),
            ("spent", "spent on the link"),
        ]),
        tag(
            "div",
            tag("figure", tag("figcaption", "Bytes"), charts.savings(cache.history, "bytes", size)),
            tag(
                "figure", tag("figcaption", money.name),
                charts.savings(cache.history, "cost", money),
            ),
            class_="pair",
        ),
        note(money.basis),
    ]


def routes(cache: Cache) -> list[Markup]:
    queries = {route: cache.total(f"{route}_queries") for route in ROUTES}
    if not (total := sum(queries.values())):
        return [note("No query has run yet.")]
    rows = (
        [
            row["foreign_table"], *(whole(row[f"{route}_queries"]) for route in ROUTES),
            size(row["bytes_sent"] + row["bytes_received"]), size(row["bytes_saved"]),
            size(row["cached_bytes"]),
        ]
        for row in cache.stats
    )
    return [
        charts.route_shares(queries),
        legend((route, f"{share(queries[route], total)} {route}: {ROUTES[route]}")
               for route in ROUTES),
        table(["table", *ROUTES, "over the link", "saved", "held"], rows),
    ]


def changes(cache: Cache) -> list[Markup]:
    if not cache.advice:
        return []
    rows = (
        [
            tag("code", row["query"]), whole(row["runs"]), size(row["bytes"]), row["advice"],
            f"at the {row['run_at']}", tag("code", row["sql"]),
        ]
        for row in cache.advice
    )
    headings = ["costliest query", "runs", "bytes", "what is amiss", "where", "what to run"]
    return [note("From delta.advice."), table(headings, rows, "queries")]


def shipped(cache: Cache, money: Money) -> list[Markup]:
    if not cache.shipped:
        return [note("No recent query was shipped.")]
    rows = (
        [
            tag("code", row["query"]), whole(row["runs"]), size(row["bytes"]),
            money.in_cents(row["cost"]), row["reason"], remedy(row["reason"]),
        ]
        for row in cache.shipped
    )
    headings = ["query", "runs", "bytes", money.name.lower(), "reason", "what would help"]
    scope = "From delta.decisions. Queries that differ only in their constants share a line."
    return [note(scope), table(headings, rows, "queries")]


def peers(cache: Cache) -> list[Markup]:
    rows = [
        [
            row["peer"], row["state"], whole(row["requests"]), whole(row["failures"]),
            size(row["bytes_received"]), size(row["bytes_lent"]), row["last_error"] or UNKNOWN,
        ]
        for row in cache.peers
    ]
    headings = ["peer", "state", "requests", "failures", "borrowed", "lent", "last error"]
    words = note("Other caches, with which this one exchanges rows.")
    return [words, table(headings, rows)] if rows else []


def pool(cache: Cache) -> list[Markup]:
    # Every server is a pool of one, which is of no interest until it is used.
    if len(cache.pool_nodes) < 2 and not cache.pool_stats:
        return []
    nodes = (
        [
            name_of_node(row), "up" if row["reachable"] else "unreachable",
            whole(row["entries"]), size(row["bytes"]), size(row["capacity"]),
            whole(row["hits"]), whole(row["misses"]),
        ]
        for row in cache.pool_nodes
    )
    functions = (
        [
            row["function"], whole(row["hits"]), whole(row["misses"]),
            f"{row['time_saved'].total_seconds():,.1f} s",
        ]
        for row in cache.pool_stats
    )
    return [
        note("The servers that keep the results of memoized functions, and those functions."),
        table(["node", "state", "results", "bytes", "capacity", "hits", "misses"], nodes),
        table(["function", "hits", "misses", "time saved"], functions),
    ]


def name_of_node(row: Record) -> str:
    address = f": {row['conninfo']}" if row["conninfo"] else ""
    return f"{row['node']}{' (coordinator)' * bool(row['coordinator'])}{address}"
