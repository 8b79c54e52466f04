
CREATE FUNCTION delta.lend(request bytea) RETURNS bytea
    LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'delta_lend';
COMMENT ON FUNCTION delta.lend(bytea) IS
    'gives cached rows to a peer; whoever may call it can read all that this database has cached';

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
COMMENT ON COLUMN delta.peers.peer IS 'its advertised address';
COMMENT ON COLUMN delta.peers.state IS 'up, avoided, gone, unknown or self';
COMMENT ON COLUMN delta.peers.requests IS 'of this server to it';
COMMENT ON COLUMN delta.peers.failures IS 'among those requests';
COMMENT ON COLUMN delta.peers.bytes_sent IS 'for those requests';
COMMENT ON COLUMN delta.peers.bytes_received IS 'for those requests';
COMMENT ON COLUMN delta.peers.bytes_lent IS 'in answer to its requests';
COMMENT ON COLUMN delta.peers.retry_at IS 'until when it is avoided';
COMMENT ON COLUMN delta.peers.last_error IS 'why it last failed';
GRANT SELECT ON delta.peers TO pg_read_all_stats;
