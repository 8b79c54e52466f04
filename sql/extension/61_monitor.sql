
CREATE FUNCTION delta.read_places()
    RETURNS TABLE (
        foreign_table regclass, mapping oid, object bigint,
        curve text, columns text[], types text[], extent box, outline polygon)
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_read_places';
COMMENT ON FUNCTION delta.read_places() IS 'the rows of delta.places';

CREATE VIEW delta.places AS SELECT * FROM delta.read_places();
COMMENT ON VIEW delta.places IS 'where each object of delta.objects lies, for drawing';

CREATE FUNCTION delta.read_history()
    RETURNS TABLE (
        started_at timestamptz, ended_at timestamptz,
        local_queries bigint, pull_queries bigint, fill_queries bigint, ship_queries bigint,
        bytes bigint, bytes_saved bigint, cost float8, cost_saved float8)
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_read_history';
COMMENT ON FUNCTION delta.read_history() IS 'the rows of delta.history';

CREATE VIEW delta.history AS SELECT * FROM delta.read_history();
COMMENT ON VIEW delta.history IS
    'routes, bytes and costs of this database over time, for members of pg_read_all_stats';

CREATE FUNCTION delta.read_progress()
    RETURNS TABLE (
        pid integer, role regrole, foreign_table regclass, started_at timestamptz,
        phase text, pieces_done bigint, pieces_total bigint, bytes bigint)
    LANGUAGE c ROWS 4 AS 'MODULE_PATHNAME', 'delta_read_progress';
COMMENT ON FUNCTION delta.read_progress() IS 'the rows of delta.progress';

CREATE VIEW delta.progress AS SELECT * FROM delta.read_progress();
COMMENT ON VIEW delta.progress IS 'each load that is under way, and how far it has come';

GRANT EXECUTE ON FUNCTION delta.read_places(), delta.read_history(), delta.read_progress()
TO PUBLIC;
GRANT SELECT ON delta.places, delta.history, delta.progress TO PUBLIC;
