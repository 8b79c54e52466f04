
CREATE FUNCTION delta.load(foreign_table regclass, filter text DEFAULT NULL) RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_load';
COMMENT ON FUNCTION delta.load(regclass, text) IS
    'fetches the rows that can pass a WHERE clause, or all, into the cache';

CREATE FUNCTION delta.evict(foreign_table regclass, filter text DEFAULT NULL) RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_evict';
COMMENT ON FUNCTION delta.evict(regclass, text) IS
    'drops the cached rows that can pass a WHERE clause, or all, under every user mapping';

CREATE FUNCTION delta.verify(foreign_table regclass)
    RETURNS TABLE (object bigint, cached_rows bigint, repository_rows bigint)
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_verify';
COMMENT ON FUNCTION delta.verify(regclass) IS
    'compares the cached rows with the repository, and returns each object that differs';

CREATE FUNCTION delta.reset_stats() RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_reset_stats';
COMMENT ON FUNCTION delta.reset_stats() IS
    'clears the counters, history, decisions and trace of this database';

-- These spend the link or other users' hits, so a DBA grants them.
REVOKE ALL ON FUNCTION
    delta.load(regclass, text), delta.evict(regclass, text), delta.verify(regclass),
    delta.reset_stats()
FROM PUBLIC;

CREATE FUNCTION delta.settle() RETURNS void
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_settle';
COMMENT ON FUNCTION delta.settle() IS 'waits until the queued background work is done';
GRANT EXECUTE ON FUNCTION delta.settle() TO PUBLIC;

CREATE FUNCTION delta.refresh(foreign_table regclass) RETURNS text
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_refresh';
COMMENT ON FUNCTION delta.refresh(regclass) IS
    'alters a foreign table and its enums to match the repository''s, and says what it did';
GRANT EXECUTE ON FUNCTION delta.refresh(regclass) TO PUBLIC;
