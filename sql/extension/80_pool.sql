
-- Both check that the caller owns the function.

CREATE FUNCTION delta.memoize(function regprocedure, partition_by text DEFAULT NULL) RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_memoize';
COMMENT ON FUNCTION delta.memoize(regprocedure, text) IS
    'makes calls of an IMMUTABLE or STABLE function use the pool of results';

CREATE FUNCTION delta.forget(function regprocedure) RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_forget';
COMMENT ON FUNCTION delta.forget(regprocedure) IS
    'stops memoizing a function, and drops its results';

CREATE FUNCTION delta.read_pool_nodes()
    RETURNS TABLE (
        node integer, conninfo text, started boolean, coordinator boolean, reachable boolean,
        buckets integer, entries bigint, bytes bigint, capacity bigint, load float8,
        hits bigint, misses bigint, node_hours float8)
    LANGUAGE c ROWS 16 AS 'MODULE_PATHNAME', 'delta_read_pool_nodes';
COMMENT ON FUNCTION delta.read_pool_nodes() IS 'the rows of delta.pool_nodes';

CREATE VIEW delta.pool_nodes AS SELECT * FROM delta.read_pool_nodes();
COMMENT ON VIEW delta.pool_nodes IS 'each node of the pool, and what it holds';
COMMENT ON COLUMN delta.pool_nodes.node IS 'its number, which is never used again';
COMMENT ON COLUMN delta.pool_nodes.conninfo IS 'its address; null without pg_read_all_settings';
COMMENT ON COLUMN delta.pool_nodes.started IS 'whether delta.pool_provider started it';
COMMENT ON COLUMN delta.pool_nodes.coordinator IS 'whether it coordinates the pool';
COMMENT ON COLUMN delta.pool_nodes.reachable IS 'whether it answered just now';
COMMENT ON COLUMN delta.pool_nodes.buckets IS 'how many stretches of the ring it owns';
COMMENT ON COLUMN delta.pool_nodes.entries IS 'how many results it holds';
COMMENT ON COLUMN delta.pool_nodes.bytes IS 'their size';
COMMENT ON COLUMN delta.pool_nodes.capacity IS 'the coordinator''s delta.pool_node_size, in bytes';
COMMENT ON COLUMN delta.pool_nodes.load IS 'bytes / capacity';
COMMENT ON COLUMN delta.pool_nodes.hits IS 'lookups from all servers that found a result';
COMMENT ON COLUMN delta.pool_nodes.misses IS 'lookups from all servers that found none';
COMMENT ON COLUMN delta.pool_nodes.node_hours IS 'since it was started, or joined';

CREATE FUNCTION delta.read_pool_stats()
    RETURNS TABLE (
        function regprocedure, partition_by text, hits bigint, misses bigint,
        time_saved interval, time_computing interval, node_hours float8)
    LANGUAGE c ROWS 16 AS 'MODULE_PATHNAME', 'delta_read_pool_stats';
COMMENT ON FUNCTION delta.read_pool_stats() IS 'the rows of delta.pool_stats';

CREATE VIEW delta.pool_stats AS SELECT * FROM delta.read_pool_stats();
COMMENT ON VIEW delta.pool_stats IS 'each memoized function, and what this server''s calls came to';
COMMENT ON COLUMN delta.pool_stats.function IS 'one of this database that the user may execute';
COMMENT ON COLUMN delta.pool_stats.partition_by IS 'as given to delta.memoize, or none';
COMMENT ON COLUMN delta.pool_stats.hits IS 'calls that the pool answered';
COMMENT ON COLUMN delta.pool_stats.misses IS 'calls that ran the function';
COMMENT ON COLUMN delta.pool_stats.time_saved IS 'what the hits once took to compute';
COMMENT ON COLUMN delta.pool_stats.time_computing IS 'what the misses took';
COMMENT ON COLUMN delta.pool_stats.node_hours IS 'of the whole pool, former nodes included';

GRANT EXECUTE ON FUNCTION
    delta.memoize(regprocedure, text), delta.forget(regprocedure),
    delta.read_pool_nodes(), delta.read_pool_stats()
TO PUBLIC;
GRANT SELECT ON delta.pool_nodes, delta.pool_stats TO PUBLIC;

CREATE FUNCTION delta.pool_serve(request bytea) RETURNS bytea
    LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'delta_pool_serve';
COMMENT ON FUNCTION delta.pool_serve(bytea) IS
    'answers another server of the pool; whoever may call it can read and write every result';
