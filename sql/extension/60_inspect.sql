
-- Each of these functions shows its caller only what that user may see.

CREATE FUNCTION delta.last_decision()
    RETURNS TABLE (
        route text, reason text, objects bigint,
        bytes bigint, bytes_sent bigint, bytes_received bigint,
        ship_cost float8, fill_cost float8, pull_cost float8)
    LANGUAGE c ROWS 1 AS 'MODULE_PATHNAME', 'delta_last_decision';
COMMENT ON FUNCTION delta.last_decision() IS 'how this connection''s last Delta query was answered';

CREATE FUNCTION delta.explain(query text)
    RETURNS TABLE (
        route text, reason text, objects bigint,
        bytes bigint, bytes_sent bigint, bytes_received bigint,
        ship_cost float8, fill_cost float8, pull_cost float8)
    LANGUAGE c STRICT ROWS 1 AS 'MODULE_PATHNAME', 'delta_explain';
COMMENT ON FUNCTION delta.explain(text) IS 'how a query would be answered, without running it';

CREATE FUNCTION delta.trace() RETURNS SETOF text
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_trace';
COMMENT ON FUNCTION delta.trace() IS 'the recent workload, one event a line, for delta-simulate';

CREATE FUNCTION delta.read_decisions()
    RETURNS TABLE (
        decided_at timestamptz, role regrole, pid integer, foreign_table regclass,
        route text, reason text, objects bigint,
        bytes bigint, bytes_sent bigint, bytes_received bigint, bytes_saved bigint,
        ship_cost float8, fill_cost float8, pull_cost float8, query text)
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_read_decisions';
COMMENT ON FUNCTION delta.read_decisions() IS 'the rows of delta.decisions';

CREATE VIEW delta.decisions AS SELECT * FROM delta.read_decisions();
COMMENT ON VIEW delta.decisions IS 'how recent queries were answered, oldest first';

CREATE FUNCTION delta.read_objects()
    RETURNS TABLE (
        foreign_table regclass, mapping oid, object bigint, depth integer,
        rows bigint, cached_bytes bigint, whole boolean, held_share float8,
        stale boolean, changes bigint, hot boolean, age interval)
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_read_objects';
COMMENT ON FUNCTION delta.read_objects() IS 'the rows of delta.objects';

CREATE VIEW delta.objects AS SELECT * FROM delta.read_objects();
COMMENT ON VIEW delta.objects IS 'each object of which the cache holds something';

CREATE FUNCTION delta.read_regions()
    RETURNS TABLE (
        foreign_table regclass, mapping oid, object bigint,
        keys int8multirange, filter text, columns text[], stale boolean)
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_read_regions';
COMMENT ON FUNCTION delta.read_regions() IS 'the rows of delta.regions';

CREATE VIEW delta.regions AS SELECT * FROM delta.read_regions();
COMMENT ON VIEW delta.regions IS 'each region that the cache holds completely';

CREATE FUNCTION delta.read_stats()
    RETURNS TABLE (
        foreign_table regclass, role regrole,
        local_queries bigint, pull_queries bigint, fill_queries bigint, ship_queries bigint,
        bytes_sent float8, bytes_received float8, bytes_saved float8,
        cost float8, cost_saved float8, peer_bytes bigint)
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_read_stats';
COMMENT ON FUNCTION delta.read_stats() IS 'the counters of delta.stats, for each role';

CREATE VIEW delta.stats AS
SELECT
    t.ftrelid::regclass AS foreign_table,
    coalesce(c.local_queries, 0) AS local_queries,
    coalesce(c.pull_queries, 0) AS pull_queries,
    coalesce(c.fill_queries, 0) AS fill_queries,
    coalesce(c.ship_queries, 0) AS ship_queries,
    coalesce(c.bytes_sent, 0) AS bytes_sent,
    coalesce(c.bytes_received, 0) AS bytes_received,
    coalesce(c.bytes_saved, 0) AS bytes_saved,
    coalesce(c.cost, 0) AS cost,
    coalesce(c.cost_saved, 0) AS cost_saved,
    coalesce(c.peer_bytes, 0) AS peer_bytes,
    -- For when byte_cost and delta.peer_byte_cost are prices per gigabyte.
    coalesce(c.cost, 0) / 1e9 AS money_spent,
    coalesce(c.cost_saved, 0) / 1e9 AS money_saved,
    coalesce(o.objects, 0) AS cached_objects,
    coalesce(o.rows, 0) AS cached_rows,
    coalesce(o.bytes, 0) AS cached_bytes
FROM pg_foreign_table t
JOIN pg_foreign_server s ON s.oid = t.ftserver
JOIN pg_foreign_data_wrapper w ON w.oid = s.srvfdw AND w.fdwname = 'delta'
LEFT JOIN (
    SELECT foreign_table,
        sum(local_queries)::bigint AS local_queries, sum(pull_queries)::bigint AS pull_queries,
        sum(fill_queries)::bigint AS fill_queries, sum(ship_queries)::bigint AS ship_queries,
        sum(bytes_sent)::bigint AS bytes_sent, sum(bytes_received)::bigint AS bytes_received,
        sum(bytes_saved)::bigint AS bytes_saved, sum(cost) AS cost, sum(cost_saved) AS cost_saved,
        sum(peer_bytes)::bigint AS peer_bytes
    FROM delta.read_stats() GROUP BY foreign_table
) c ON c.foreign_table = t.ftrelid
LEFT JOIN (
    SELECT foreign_table,
        count(*) AS objects, sum(rows)::bigint AS rows, sum(cached_bytes)::bigint AS bytes
    FROM delta.read_objects() GROUP BY foreign_table
) o ON o.foreign_table = t.ftrelid
WHERE c.foreign_table IS NOT NULL OR has_any_column_privilege(t.ftrelid, 'SELECT')
    OR pg_has_role('pg_read_all_stats', 'USAGE');
COMMENT ON VIEW delta.stats IS 'routes, bytes and cached rows of each foreign table';

GRANT EXECUTE ON FUNCTION
    delta.last_decision(), delta.explain(text), delta.trace(), delta.read_decisions(),
    delta.read_objects(), delta.read_regions(), delta.read_stats()
TO PUBLIC;
GRANT SELECT ON delta.decisions, delta.objects, delta.regions, delta.stats TO PUBLIC;
