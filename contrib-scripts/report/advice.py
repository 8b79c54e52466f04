"""What would help a query that was shipped, going by the reason that the cache gave."""

# Phrases of reasons, and their remedy. The first that matches stands, so what stops all caching
# comes before a loose filter, and that before the policy's choice.
REMEDIES = {
    ("delta.enabled is off",): "Turn delta.enabled on.",
    ("hot standby",): "Send the query to the primary: a standby cannot write to its store.",
    ("parallel mode",): "Run it with max_parallel_workers_per_gather = 0.",
    ("keeps one snapshot",): "Run it in READ COMMITTED, where each statement shows one instant.",
    ("does not list it",): "Add the extension to the server's option extensions.",
    ("not published", "tracking is off", "does not have the delta extension"): (
        "Run delta.publish() on the table at the repository, or give the foreign table the "
        "options partition_by and tracking."
    ),
    ("publish it again", "publish the table again", "logs changes"): (
        "Run delta.publish() on the table again, at the repository."
    ),
    ("may not read", "cannot read"): (
        "Grant the mapped role SELECT on the table and its position columns."
    ),
    ("row security",): "Make the repository's policy depend only on the row and the role.",
    ("not as it was imported",): "Import the foreign table again, and check the role's grants.",
    ("not committed",): "Commit the table's definition before querying it.",
    ("applier",): "Check that max_worker_processes leaves room for Delta's workers.",
    ("wait for a vacuum",): "End old transactions at the cache, so that the store can be vacuumed.",
    ("could not be stored", "no room for the rows"): (
        "Make room on the cache's disk and in /dev/shm. Its log says more."
    ),
    ("too many tables",): "Drop foreign tables that are not in use, or share a PUBLIC mapping.",
    ("store is busy", "store is newer"): "Nothing, if it is rare: other work was under way.",
    ("no longer vouch", "were dropped because", "just been dropped"): (
        "Nothing, if it is rare. A TRUNCATE, a changed table or a pruned log empties the cache."
    ),
    ("smaller depth", "too many objects", "run out of memory"): (
        "Set the foreign table's option depth to a smaller number."
    ),
    ("policy ships every query", "policy holds nothing"): "Set delta.policy to adaptive.",
    ("gave no bound",): (
        "Add a box, a cone or an equality on the partition_by columns, so that the query needs "
        "fewer rows."
    ),
    ("depends on other rows",): "Give the table a filter of constants, or delta.load() all of it.",
    ("no footprint",): "Simplify the query, so that each table has a plain filter.",
    ("not fit in the cache", "would displace"): (
        "Raise delta.cache_size, or ask for fewer rows or columns."
    ),
    ("change faster",): "Nothing: keeping these rows current would cost more than shipping does.",
    ("kept changing", "cheaper than pulling"): "Raise delta.staleness, if an older answer will do.",
    ("to check what shipping costs",): "Nothing: the policy ships one now and then, to measure.",
    ("costs more than shipping", "not paid off", "not worth", "not held", "far larger than"): (
        "Nothing, if it is rare. If these rows will be read often, fetch them with delta.load()."
    ),
}


def remedy(reason: str) -> str:
    cause, separator, _ = reason.partition("gave no bound")  # The rest quotes the query.
    for phrases, advice in REMEDIES.items():
        if any(phrase in cause + separator for phrase in phrases):
            return advice
    return "Pass the query to delta.explain(), to see whether this still holds."
