# Delta's metrics, for prometheus-postgres-exporter --extend.query-path. Connect it to the cache's
# database, as a member of pg_monitor. Savings are gauges because a fill makes them fall.

delta:
  query: |
    SELECT current_database() AS datname, foreign_table::text,
           bytes_sent AS sent_bytes_total, bytes_received AS received_bytes_total,
           bytes_saved AS saved_bytes, cost AS cost_total, cost_saved AS saved_cost,
           cached_objects, cached_rows, cached_bytes
    FROM delta.stats
  metrics:
    - datname: {usage: LABEL, description: Database}
    - foreign_table: {usage: LABEL, description: Foreign table}
    - sent_bytes_total: {usage: COUNTER, description: Bytes sent to the repository}
    - received_bytes_total: {usage: COUNTER, description: Bytes received from the repository}
    - saved_bytes: {usage: GAUGE, description: Estimated bytes saved beside shipping every query}
    - cost_total: {usage: COUNTER, description: Bytes moved times byte_cost}
    - saved_cost: {usage: GAUGE, description: Bytes saved times byte_cost}
    - cached_objects: {usage: GAUGE, description: Objects of which something is held}
    - cached_rows: {usage: GAUGE, description: Rows held}
    - cached_bytes: {usage: GAUGE, description: Heap bytes of the rows held}

delta_route:
  query: |
    SELECT current_database() AS datname, foreign_table::text, route, queries_total
    FROM delta.stats, LATERAL (VALUES
      ('local', local_queries), ('pull', pull_queries), ('fill', fill_queries),
      ('ship', ship_queries)) AS r (route, queries_total)
  metrics:
    - datname: {usage: LABEL, description: Database}
    - foreign_table: {usage: LABEL, description: Foreign table}
    - route: {usage: LABEL, description: "local, pull, fill or ship"}
    - queries_total: {usage: COUNTER, description: Queries that took the route}

delta_objects:
  query: |
    SELECT current_database() AS datname, foreign_table::text,
           count(*) FILTER (WHERE stale) AS stale, count(*) FILTER (WHERE hot) AS hot
    FROM delta.objects GROUP BY foreign_table
  metrics:
    - datname: {usage: LABEL, description: Database}
    - foreign_table: {usage: LABEL, description: Foreign table}
    - stale: {usage: GAUGE, description: Held objects that are known to have changed}
    - hot: {usage: GAUGE, description: Held objects that are worth keeping current}

delta_loads:
  query: |
    SELECT current_database() AS datname, count(*) AS running,
           coalesce(extract(epoch FROM max(clock_timestamp() - started_at)), 0)::float8
             AS longest_seconds
    FROM delta.progress
  metrics:
    - datname: {usage: LABEL, description: Database}
    - running: {usage: GAUGE, description: Loads under way}
    - longest_seconds: {usage: GAUGE, description: How long the oldest has run}

delta_peer:
  query: |
    SELECT current_database() AS datname, peer, (state IN ('up', 'self'))::int AS up,
           requests AS requests_total, failures AS failures_total,
           bytes_received AS received_bytes_total, bytes_lent AS lent_bytes_total
    FROM delta.peers
  metrics:
    - datname: {usage: LABEL, description: Database}
    - peer: {usage: LABEL, description: The peer's address}
    - up: {usage: GAUGE, description: Whether the peer is listed and not avoided}
    - requests_total: {usage: COUNTER, description: Requests made of the peer}
    - failures_total: {usage: COUNTER, description: Requests that failed}
    - received_bytes_total: {usage: COUNTER, description: Bytes received from the peer}
    - lent_bytes_total: {usage: COUNTER, description: Bytes lent}

delta_pool_node:
  query: |
    SELECT current_database() AS datname, node::text, reachable::int AS up, entries, bytes,
           capacity AS capacity_bytes
    FROM delta.pool_nodes
  metrics:
    - datname: {usage: LABEL, description: Database}
    - node: {usage: LABEL, description: The node's number}
    - up: {usage: GAUGE, description: Whether the node answers}
    - entries: {usage: GAUGE, description: Results that the node holds}
    - bytes: {usage: GAUGE, description: Their size}
    - capacity_bytes: {usage: GAUGE, description: The most that the node may hold}

delta_pool:
  query: |
    SELECT current_database() AS datname, function::text, hits AS hits_total,
           misses AS misses_total, extract(epoch FROM time_saved)::float8 AS saved_seconds_total
    FROM delta.pool_stats
  metrics:
    - datname: {usage: LABEL, description: Database}
    - function: {usage: LABEL, description: Memoized function}
    - hits_total: {usage: COUNTER, description: Calls answered from the pool}
    - misses_total: {usage: COUNTER, description: Calls that were computed}
    - saved_seconds_total: {usage: COUNTER, description: Computing time that the hits saved}
