
CREATE FUNCTION delta.read_indexes()
    RETURNS TABLE (
        foreign_table regclass, mapping oid, definition text,
        bytes bigint, runs bigint, used_at timestamptz, index regclass)
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_read_indexes';
COMMENT ON FUNCTION delta.read_indexes() IS 'the rows of delta.indexes';

CREATE VIEW delta.indexes AS SELECT * FROM delta.read_indexes();
COMMENT ON VIEW delta.indexes IS 'each index on cached rows that is copied from the repository';
COMMENT ON COLUMN delta.indexes.foreign_table IS 'which table';
COMMENT ON COLUMN delta.indexes.mapping IS 'the user mapping that fetched its rows';
COMMENT ON COLUMN delta.indexes.definition IS 'of the repository''s index';
COMMENT ON COLUMN delta.indexes.bytes IS 'of its files';
COMMENT ON COLUMN delta.indexes.runs IS 'how many scans have used it since the server started';
COMMENT ON COLUMN delta.indexes.used_at IS 'when it was last used, or else first seen';
COMMENT ON COLUMN delta.indexes.index IS 'the index itself';

GRANT EXECUTE ON FUNCTION delta.read_indexes() TO PUBLIC;
GRANT SELECT ON delta.indexes TO PUBLIC;
