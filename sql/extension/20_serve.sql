
-- What caches call. Each runs as the caller, and shows nothing that the caller could not SELECT.
-- The messages are those of include/delta/core/wire/messages.h.

CREATE FUNCTION delta.describe(schema_name text, table_name text) RETURNS bytea
  AS 'MODULE_PATHNAME', 'delta_describe' LANGUAGE C STRICT;
COMMENT ON FUNCTION delta.describe IS
  'for caches: a table''s columns, curve, statistics and version, or why it cannot be cached';

CREATE FUNCTION delta.sync(request bytea) RETURNS bytea
  AS 'MODULE_PATHNAME', 'delta_sync' LANGUAGE C STRICT;
COMMENT ON FUNCTION delta.sync IS 'for caches: ticks, pulls and fills, all in one snapshot';

CREATE FUNCTION delta.ship(query bytea) RETURNS SETOF bytea
  AS 'MODULE_PATHNAME', 'delta_ship' LANGUAGE C STRICT;
COMMENT ON FUNCTION delta.ship IS 'for caches: the result of a query, in packed blocks';

CREATE FUNCTION delta.unpack(template anyelement, columns text[], types oid[], block bytea)
  RETURNS SETOF anyelement AS 'MODULE_PATHNAME', 'delta_unpack' LANGUAGE C STABLE;
COMMENT ON FUNCTION delta.unpack IS 'for caches: a packed block, as rows to insert into a table';

GRANT EXECUTE ON FUNCTION delta.describe, delta.sync, delta.ship, delta.unpack TO PUBLIC;
