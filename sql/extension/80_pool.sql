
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

CREATE FUNCTION delta.read_pool_stats()
    RETURNS TABLE (
        function oid, partition_by text, hits bigint, misses bigint,
        time_saved interval, time_computing interval, node_hours float8)
    LANGUAGE c ROWS 16 AS 'MODULE_PATHNAME', 'delta_read_pool_stats';
COMMENT ON FUNCTION delta.read_pool_stats() IS 'the rows of delta.pool_stats';

CREATE VIEW delta.pool_stats AS
    SELECT function::regprocedure, partition_by, hits, misses, time_saved, time_computing,
           node_hours
    FROM delta.read_pool_stats();
COMMENT ON VIEW delta.pool_stats IS 'each memoized function, and what this server''s calls came to';

GRANT EXECUTE ON FUNCTION
    delta.memoize(regprocedure, text), delta.forget(regprocedure),
    delta.read_pool_nodes(), delta.read_pool_stats()
TO PUBLIC;
GRANT SELECT ON delta.pool_nodes, delta.pool_stats TO PUBLIC;

CREATE FUNCTION delta.pool_serve(request bytea) RETURNS bytea
    LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'delta_pool_serve';
COMMENT ON FUNCTION delta.pool_serve(bytea) IS 'answers another server of the pool';
-- It reads and writes the results of every role and database.
REVOKE ALL ON FUNCTION delta.pool_serve(bytea) FROM PUBLIC;
