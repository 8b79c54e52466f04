"""Seeded random queries whose answers are exact: no sums of floats, and no LIMIT among ties."""

import random

# The numeric columns of each table with their ranges, and its text column. `note` is local.
NUMBERS = {
    "star": {"id": (0, 300), "ra": (0, 360), "dec": (-90, 90), "bt": (5, 15), "flags": (0, 16)},
    "observation": {"id": (0, 300), "star": (0, 300), "mag": (0, 13)},
    "note": {"id": (0, 40), "score": (0, 16)},
}
KEYS = {"star": ["id", "flags"], "observation": ["id", "star"], "note": ["id", "score"]}
TEXTS = {"star": "name", "observation": "band", "note": "band"}
WORDS = ["'g'", "'r'", "'star 20'", "''", "NULL"]
COMPARISONS = ["<", "<=", "=", "<>", ">=", ">"]


class QueryGenerator:
    """A scope is a list of (alias, table). `mixed` adds a local table and a local function."""

    def __init__(self, seed, mixed):
        self.random = random.Random(seed)
        self.mixed = mixed
        self.aliases = 0

    def pick(self, *choices):
        """One of `choices`; a function stands for its result."""
        choice = self.random.choice(choices)
        return choice() if callable(choice) else choice

    def query(self):
        return self.pick(self.rows, self.rows, self.groups, self.groups, self.set_operation)

    def rows(self):
        source, scope = self.source()
        columns = [self.value(scope, 2) for _ in range(self.random.randint(1, 3))]
        if self.random.random() < 0.2:
            columns.append(f"count(*) OVER (PARTITION BY {self.key(scope)})")
        order = ", ".join(f"{n + 1} {self.pick('ASC', 'DESC')}" for n in range(len(columns)))
        return (
            f"SELECT {self.pick('', '', 'DISTINCT')} {', '.join(columns)} FROM {source} "
            f"WHERE {self.condition(scope, 2)} ORDER BY {order} LIMIT {self.pick(1, 10, 200)}"
        )

    def groups(self):
        source, scope = self.source()
        key = self.pick(self.key(scope) + " % 5", self.text(scope))
        grouping = self.pick(key, f"ROLLUP ({key})")
        return (
            f"SELECT {key}, {self.aggregate(scope)}, {self.aggregate(scope)} FROM {source} "
            f"WHERE {self.condition(scope, 2)} GROUP BY {grouping} "
            f"{self.pick('', '', 'HAVING count(*) > 2')}"
        )

    def set_operation(self):
        operator = self.pick("UNION", "UNION ALL", "INTERSECT", "EXCEPT ALL")
        return f"{self.keys(1)} {operator} {self.keys(1)}"

    def keys(self, depth):
        source, scope = self.table(depth)
        return f"SELECT {self.key(scope)} FROM {source} WHERE {self.condition(scope, depth)}"

    def table(self, depth=1):
        table = self.pick("star", "observation", *(["note"] if self.mixed else []))
        self.aliases += 1
        alias = f"t{self.aliases}"
        scope = [(alias, table)]
        if depth == 0 or self.random.random() < 0.75:
            return f"{table} {alias}", scope
        ending = self.pick("", "ORDER BY id LIMIT 50")
        condition = self.condition(scope, 0)
        return f"(SELECT * FROM {table} {alias} WHERE {condition} {ending}) {alias}", scope

    def source(self):
        source, scope = self.table()
        for _ in range(self.pick(0, 1, 1, 2)):
            table, added = self.table()
            [(alias, _)] = added
            on = f"{self.key(scope)} = {alias}.id"
            scope = scope + added
            if self.random.random() < 0.4:
                on += f" AND {self.condition(scope, 0)}"
            kind = self.pick("INNER", "INNER", "LEFT", "LEFT", "RIGHT", "FULL", "")
            if kind:
                source += f" {kind} JOIN {table} ON {on}"
            else:
                lateral = f"SELECT * FROM {table} WHERE {on} {self.pick('', 'LIMIT 1')}"
                source += f" LEFT JOIN LATERAL ({lateral}) {alias} ON true"
        return source, scope

    def column(self, scope):
        """A numeric column, and a function that gives constants in its range."""
        alias, table = self.random.choice(scope)
        name, (low, high) = self.random.choice(list(NUMBERS[table].items()))
        return f"{alias}.{name}", lambda: self.random.randint(low, high)

    def key(self, scope):
        alias, table = self.random.choice(scope)
        return f"{alias}.{self.random.choice(KEYS[table])}"

    def text(self, scope):
        alias, table = self.random.choice(scope)
        return f"{alias}.{TEXTS[table]}"

    def value(self, scope, depth):
        column, constant = self.column(scope)
        if depth == 0:
            return column
        return self.pick(
            column,
            column,
            lambda: f"({column} {self.pick('+', '-')} {self.value(scope, depth - 1)})",
            lambda: f"coalesce({column}, {constant()})",
            lambda: f"nullif({self.key(scope)}, {constant()})",
            lambda: f"CASE WHEN {self.condition(scope, 0)} THEN {column} END",
            lambda: f"{'twice' if self.mixed else 'abs'}({column})",
            lambda: self.lookup(scope, lambda inner: self.aggregate(inner, 0)),
        )

    def lookup(self, scope, output):
        source, inner = self.table(0)
        match = f"{self.key(inner)} = {self.key(scope)} AND {self.condition(inner, 0)}"
        return f"(SELECT {output(inner)} FROM {source} WHERE {match})"

    def aggregate(self, scope, depth=1):
        return self.pick(
            "count(*)",
            lambda: f"{self.pick('min', 'max', 'count')}({self.value(scope, depth)})",
            lambda: f"sum({self.pick('', 'DISTINCT')} {self.key(scope)})",
            lambda: f"count(*) FILTER (WHERE {self.condition(scope, 0)})",
        )

    def condition(self, scope, depth):
        column, constant = self.column(scope)
        low, high = sorted([constant(), constant()])
        simple = [
            lambda: f"{column} {self.pick(*COMPARISONS)} {low}",
            lambda: f"{self.value(scope, min(depth, 1))} {self.pick('<', '>')} {high}",
            lambda: f"{column} {self.pick('', 'NOT')} BETWEEN {low} AND {high}",
            lambda: f"{column} {self.pick('', 'NOT')} IN ({low}, {high}, {self.pick(1, 'NULL')})",
            lambda: f"{column} IS {self.pick('NULL', 'NOT NULL', f'DISTINCT FROM {low}')}",
            lambda: f"{self.text(scope)} {self.pick(*COMPARISONS)} {self.pick(*WORDS)}",
        ]
        if depth == 0:
            return self.pick(*simple)

        def nested():
            return self.condition(scope, depth - 1)

        return self.pick(
            lambda: self.pick(*simple),
            lambda: f"({nested()} AND {nested()})",
            lambda: f"({nested()} OR {nested()})",
            lambda: f"({nested()}) IS {self.pick('NOT TRUE', 'NOT FALSE', 'NOT NULL')}",
            lambda: f"{self.pick('', 'NOT')} EXISTS {self.lookup(scope, lambda _: '1')}",
            lambda: f"{self.key(scope)} {self.pick('', 'NOT')} IN ({self.keys(0)})",
        )
