
CREATE FUNCTION delta.read_advice()
    RETURNS TABLE (
        kind text, foreign_table regclass, runs bigint, bytes bigint,
        advice text, run_at text, sql text, query text)
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_read_advice';
COMMENT ON FUNCTION delta.read_advice() IS 'the rows of delta.advice';

CREATE VIEW delta.advice AS SELECT * FROM delta.read_advice();
COMMENT ON VIEW delta.advice IS 'what to change so that shipped queries are cached, costliest first';
COMMENT ON COLUMN delta.advice.kind IS 'extensions, publish, tracking or partition_by';
COMMENT ON COLUMN delta.advice.foreign_table IS 'the table that the costliest run read';
COMMENT ON COLUMN delta.advice.runs IS 'how many runs the change would have helped';
COMMENT ON COLUMN delta.advice.bytes IS 'what those runs moved';
COMMENT ON COLUMN delta.advice.advice IS 'what is amiss';
COMMENT ON COLUMN delta.advice.run_at IS 'where to run the SQL: cache or repository';
COMMENT ON COLUMN delta.advice.sql IS 'the statement that makes the change';
COMMENT ON COLUMN delta.advice.query IS 'the start of the costliest run''s statement';

GRANT EXECUTE ON FUNCTION delta.read_advice() TO PUBLIC;
GRANT SELECT ON delta.advice TO PUBLIC;
