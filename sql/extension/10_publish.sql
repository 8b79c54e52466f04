
-- Publishing. A publication is a key index and a trigger on the table, and nothing else.

CREATE FUNCTION delta.htm_id(ra float8, "dec" float8, depth integer) RETURNS bigint
  AS 'MODULE_PATHNAME', 'delta_htm_id' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 10;
COMMENT ON FUNCTION delta.htm_id IS
  'the standard HTM id of a position in degrees, or 0 if it is off the sphere';

CREATE FUNCTION delta.key(VARIADIC "any") RETURNS bigint
  AS '$libdir/delta_writer', 'delta_writer_key' LANGUAGE C IMMUTABLE PARALLEL SAFE COST 10;
COMMENT ON FUNCTION delta.key IS
  'the key of a row, from a curve and the position columns; delta.publish indexes it';

CREATE FUNCTION delta.log_change() RETURNS trigger
  AS '$libdir/delta_writer', 'delta_writer_log_change' LANGUAGE C;
COMMENT ON FUNCTION delta.log_change IS
  'logs a change to a published table; the trigger''s argument is the table''s depth';

CREATE FUNCTION delta.publish(relation regclass, partition_by text, depth integer DEFAULT NULL)
  RETURNS void AS 'MODULE_PATHNAME', 'delta_publish' LANGUAGE C;
COMMENT ON FUNCTION delta.publish IS 'lets caches hold the rows of a table that the caller owns';

CREATE FUNCTION delta.publish(relation regclass, depth integer DEFAULT NULL)
  RETURNS text AS 'MODULE_PATHNAME', 'delta_publish_as_chosen' LANGUAGE C;
COMMENT ON FUNCTION delta.publish(regclass, integer) IS
  'publishes a table by a partition_by that it chooses, and returns that';

CREATE PROCEDURE delta.publish_concurrently(
    relation regclass, partition_by text DEFAULT NULL, depth integer DEFAULT NULL)
  AS 'MODULE_PATHNAME', 'delta_publish_concurrently' LANGUAGE C;
COMMENT ON PROCEDURE delta.publish_concurrently IS 'publishes a table while its writers go on';

CREATE PROCEDURE delta.publish_schema(schema regnamespace)
  AS 'MODULE_PATHNAME', 'delta_publish_schema' LANGUAGE C;
COMMENT ON PROCEDURE delta.publish_schema IS
  'publishes each table of a schema that can be published, and is not yet';

CREATE FUNCTION delta.unpublish(relation regclass) RETURNS void
  AS 'MODULE_PATHNAME', 'delta_unpublish' LANGUAGE C STRICT;
COMMENT ON FUNCTION delta.unpublish IS 'undoes delta.publish; caches drop what they hold';

CREATE FUNCTION delta.partition_by(key_index oid) RETURNS text
  AS 'MODULE_PATHNAME', 'delta_partition_by' LANGUAGE C STABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION delta.partition_by IS
  'the partitioning that a key index stands for, or NULL for any other index';

CREATE VIEW delta.publications AS
SELECT n.nspname::text AS schema_name,
       c.relname::text AS table_name,
       k.partition_by,
       substring(encode(t.tgargs, 'escape') FROM '^[0-9]{1,2}')::integer AS depth,
       c.oid::regclass AS relation,
       k.key_index,
       NOT EXISTS (SELECT FROM pg_trigger p
                   WHERE p.tgrelid IN (SELECT relid FROM pg_partition_tree(c.oid)
                                       WHERE c.relkind = 'p' UNION ALL SELECT c.oid)
                     AND p.tgname = 'delta_log' AND p.tgenabled <> 'A') AS logging
FROM pg_trigger t
JOIN pg_class c ON c.oid = t.tgrelid
JOIN pg_namespace n ON n.oid = c.relnamespace,
LATERAL (SELECT i.indexrelid::regclass AS key_index, delta.partition_by(i.indexrelid)
         FROM pg_index i
         WHERE i.indrelid = c.oid AND delta.partition_by(i.indexrelid) IS NOT NULL
         ORDER BY i.indisvalid DESC, i.indexrelid LIMIT 1) k
WHERE t.tgname = 'delta_log' AND t.tgfoid = 'delta.log_change'::regproc AND t.tgparentid = 0
  AND has_any_column_privilege(c.oid, 'SELECT');
COMMENT ON VIEW delta.publications IS 'the published tables that the current role may read';
COMMENT ON COLUMN delta.publications.schema_name IS 'of the table';
COMMENT ON COLUMN delta.publications.table_name IS 'of the table';
COMMENT ON COLUMN delta.publications.partition_by IS 'its partitioning, as delta.publish takes it';
COMMENT ON COLUMN delta.publications.depth IS 'of its objects';
COMMENT ON COLUMN delta.publications.relation IS 'the table';
COMMENT ON COLUMN delta.publications.key_index IS 'the index that delta.publish added';
COMMENT ON COLUMN delta.publications.logging IS 'false while a trigger is disabled, so that caches ship';

GRANT EXECUTE ON FUNCTION delta.htm_id, delta.key, delta.log_change, delta.unpublish,
  delta.partition_by, delta.publish(regclass, text, integer), delta.publish(regclass, integer)
  TO PUBLIC;
GRANT EXECUTE ON PROCEDURE delta.publish_concurrently, delta.publish_schema TO PUBLIC;
GRANT SELECT ON delta.publications TO PUBLIC;
