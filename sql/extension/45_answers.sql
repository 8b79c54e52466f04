
-- Only the library reads and writes this table, directly, so its columns must match
-- src/cache/store/answer_table.cpp. It is not dumped.
CREATE TABLE delta.store_answer (
    id bigint PRIMARY KEY,
    checksum bigint NOT NULL,
    summary bytea NOT NULL,
    query text NOT NULL,
    footprints bytea NOT NULL,
    rows bytea NOT NULL
);
COMMENT ON TABLE delta.store_answer IS 'the rows of remembered answers, and as of when';

-- Neither pg_read_all_data nor ALTER DEFAULT PRIVILEGES may open it to anyone.
ALTER TABLE delta.store_answer ENABLE ROW LEVEL SECURITY;
DO $$
DECLARE
    granted oid;
BEGIN
    FOR granted IN
        SELECT DISTINCT a.grantee FROM pg_class c, aclexplode(c.relacl) a
        WHERE c.oid = 'delta.store_answer'::regclass AND a.grantee <> c.relowner
    LOOP
        EXECUTE format('REVOKE ALL ON delta.store_answer FROM %s',
            CASE granted WHEN 0 THEN 'PUBLIC' ELSE granted::regrole::text END);
    END LOOP;
END
$$;

CREATE FUNCTION delta.read_answers()
    RETURNS TABLE (
        foreign_tables regclass[], mapping oid, role regrole, query text,
        rows bigint, cached_bytes bigint, hits bigint, ship_bytes bigint, run_time interval,
        tracked boolean, age interval)
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_read_answers';
COMMENT ON FUNCTION delta.read_answers() IS 'the rows of delta.answers';
GRANT EXECUTE ON FUNCTION delta.read_answers() TO PUBLIC;

CREATE VIEW delta.answers AS SELECT * FROM delta.read_answers();
COMMENT ON VIEW delta.answers IS 'each remembered answer';
GRANT SELECT ON delta.answers TO PUBLIC;

COMMENT ON COLUMN delta.answers.foreign_tables IS 'those that its query reads';
COMMENT ON COLUMN delta.answers.mapping IS 'the user mapping whose queries it serves';
COMMENT ON COLUMN delta.answers.role IS 'whose query left it';
COMMENT ON COLUMN delta.answers.query IS 'the remote SQL, if the user may see that role''s queries';
COMMENT ON COLUMN delta.answers.rows IS 'how many it has';
COMMENT ON COLUMN delta.answers.cached_bytes IS 'its share of delta.cache_size';
COMMENT ON COLUMN delta.answers.hits IS 'the runs that it has answered since the server started';
COMMENT ON COLUMN delta.answers.ship_bytes IS 'what shipping its query takes';
COMMENT ON COLUMN delta.answers.run_time IS 'how long its query took';
COMMENT ON COLUMN delta.answers.tracked IS 'whether a tick can renew it';
COMMENT ON COLUMN delta.answers.age IS 'since it was last known to be right';
