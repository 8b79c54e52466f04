
CREATE FUNCTION delta.lend(request bytea) RETURNS bytea
    LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'delta_lend';
COMMENT ON FUNCTION delta.lend(bytea) IS
    'gives cached rows to a peer; whoever may call it can read all that this database has cached';
REVOKE ALL ON FUNCTION delta.lend(bytea) FROM PUBLIC;

-- Only a grant made for this purpose may open it, and not ALTER DEFAULT PRIVILEGES.
DO $$
DECLARE
    grantee regrole;
BEGIN
    FOR grantee IN
        SELECT DISTINCT a.grantee FROM pg_proc p, aclexplode(p.proacl) a
        WHERE p.oid = 'delta.lend(bytea)'::regprocedure AND a.grantee <> p.proowner
    LOOP
        EXECUTE format('REVOKE ALL ON FUNCTION delta.lend(bytea) FROM %s', grantee);
    END LOOP;
END
$$;

CREATE FUNCTION delta.read_peers()
    RETURNS TABLE (
        peer text, state text, requests bigint, failures bigint,
        bytes_sent bigint, bytes_received bigint, bytes_lent bigint,
        retry_at timestamptz, last_error text)
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_read_peers';
COMMENT ON FUNCTION delta.read_peers() IS 'the rows of delta.peers';
REVOKE ALL ON FUNCTION delta.read_peers() FROM PUBLIC;
GRANT EXECUTE ON FUNCTION delta.read_peers() TO pg_read_all_stats;

CREATE VIEW delta.peers AS SELECT * FROM delta.read_peers();
COMMENT ON VIEW delta.peers IS 'the other caches of the fleet, and the bytes exchanged with each';
GRANT SELECT ON delta.peers TO pg_read_all_stats;
