\echo Use "ALTER EXTENSION delta UPDATE" to load this file. \quit

-- Whoever changes these tables by hand ends every version, and so resets the caches. Writers fire
-- no triggers here, and Delta's own functions set delta_log.upkeep. See log_custody.h.
CREATE FUNCTION delta.renew_log_secret() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET delta_log.upkeep = on
AS $$
BEGIN
  UPDATE delta.log_state SET secret = gen_random_uuid();
  IF NOT FOUND THEN
    INSERT INTO delta.log_state VALUES (gen_random_uuid(), now());
  END IF;
  RETURN NULL;
END
$$;
COMMENT ON FUNCTION delta.renew_log_secret IS 'resets every cache after the log was changed by hand';
REVOKE ALL ON FUNCTION delta.renew_log_secret FROM PUBLIC;

DO $$
DECLARE
  guarded record;
BEGIN
  FOR guarded IN  -- No answer depends on the columns that give a time.
    SELECT attrelid::regclass AS relation, string_agg(quote_ident(attname), ', ') AS columns
    FROM pg_attribute
    WHERE attrelid = ANY ('{delta.change_log, delta.log_horizon, delta.log_state}'::regclass[])
      AND attnum > 0 AND NOT attisdropped AND atttypid <> 'timestamptz'::regtype
    GROUP BY attrelid ORDER BY attrelid DESC  -- The pruner too locks log_state first.
  LOOP
    EXECUTE format(
      'CREATE TRIGGER delta_guard AFTER INSERT OR UPDATE OF %s OR DELETE OR TRUNCATE ON %s
       WHEN (current_setting(''delta_log.upkeep'', true) IS DISTINCT FROM ''on'')
       EXECUTE FUNCTION delta.renew_log_secret()', guarded.columns, guarded.relation);
    EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER delta_guard', guarded.relation);
  END LOOP;
END
$$;

CREATE OR REPLACE FUNCTION delta.prune_log() RETURNS bigint
LANGUAGE sql SET search_path = pg_catalog, pg_temp SET jit = off SET delta_log.upkeep = on AS $$
  -- Planning this call loads the library, whose settings are needed to plan the last statement.
  SELECT delta.htm_id(0, 0, 0);
  UPDATE delta.log_state SET pruned_at = now();
  INSERT INTO delta.log_state SELECT gen_random_uuid(), now()
  WHERE NOT EXISTS (TABLE delta.log_state);

  WITH batch AS MATERIALIZED (  -- Or the changes themselves would pass through the sort.
    SELECT xid, part, logged_at,
           80 + octet_length(changes) + coalesce(octet_length(summary), 0)
              + coalesce(pg_column_size(running), 0) AS bytes
    FROM delta.change_log
  ), expired AS (
    SELECT max(xid) AS xid
    FROM (SELECT xid, logged_at,
                 sum(bytes) OVER (ORDER BY xid DESC, part DESC) AS bytes_from_here_on
          FROM batch) sized
    WHERE logged_at < now() - current_setting('delta.log_max_age')::interval
       OR bytes_from_here_on > pg_size_bytes(current_setting('delta.log_max_size'))
  ), last_part AS (
    SELECT DISTINCT ON (relation, xid) relation, xid, part, xmax_seen, running
    FROM delta.change_log WHERE xid <= (SELECT xid FROM expired)
    ORDER BY relation, xid, part DESC
  ), newest AS (
    SELECT DISTINCT ON (relation) * FROM last_part ORDER BY relation, xid DESC
  ), witness AS (
    -- Versions taken after the expired changes are sealed with these rows' tokens.
    SELECT relation, l.xid, l.part FROM last_part l JOIN newest n USING (relation)
    WHERE l.xid = n.xid OR l.xid >= n.xmax_seen OR l.xid = ANY (n.running)
  ), pruned AS (
    DELETE FROM delta.change_log
    WHERE xid <= (SELECT xid FROM expired) AND (relation, xid, part) NOT IN (TABLE witness)
    RETURNING relation, xid
  ), moved AS (
    INSERT INTO delta.log_horizon AS h SELECT relation, max(xid) FROM pruned GROUP BY relation
    ON CONFLICT (relation) DO UPDATE SET xid = greatest(h.xid, excluded.xid)
  )
  SELECT count(*) FROM pruned;
$$;

CREATE OR REPLACE FUNCTION delta.keep_logging_always() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  weakened record;
BEGIN
  FOR weakened IN
    SELECT t.tgrelid::regclass AS relation, t.tgname FROM pg_trigger t
    WHERE (t.tgname, t.tgfoid) IN (('delta_log', 'delta.log_change'::regproc),
                                   ('delta_guard', 'delta.renew_log_secret'::regproc))
      AND t.tgenabled = 'O'
      AND EXISTS (SELECT FROM pg_event_trigger_ddl_commands() c
                  WHERE c.classid = 'pg_class'::regclass
                    AND (c.objid = t.tgrelid
                         OR c.objid IN (SELECT pg_partition_ancestors(t.tgrelid))))
  LOOP
    EXECUTE format('ALTER TABLE ONLY %s ENABLE ALWAYS TRIGGER %I',
                   weakened.relation, weakened.tgname);
  END LOOP;
END
$$;

CREATE OR REPLACE FUNCTION delta.adopt_key_indexes() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  orphan record;
BEGIN
  FOR orphan IN
    SELECT i.indexrelid::regclass AS key_index, i.indrelid AS relation
    FROM pg_depend d JOIN pg_index i ON d.classid = 'pg_class'::regclass AND i.indexrelid = d.objid
    WHERE d.refclassid = 'pg_proc'::regclass AND d.refobjid = 'delta.key'::regproc
      AND NOT EXISTS (SELECT FROM pg_depend o
                      WHERE (o.classid, o.objid) = (d.classid, d.objid) AND o.deptype IN ('x', 'P'))
      AND delta.partition_by(i.indexrelid) IS NOT NULL
  LOOP
    -- Any other index may be one that REINDEX CONCURRENTLY or pg_repack is building, and this
    -- command would wait for them.
    CONTINUE WHEN NOT EXISTS (SELECT FROM pg_locks
                              WHERE pid = pg_backend_pid() AND relation = orphan.relation
                                AND mode = 'AccessExclusiveLock');
    EXECUTE format('ALTER INDEX %s DEPENDS ON EXTENSION delta', orphan.key_index);
    PERFORM delta.erase_log(orphan.relation);
    PERFORM delta.erase_log(relid) FROM pg_partition_tree(orphan.relation);
  END LOOP;
END
$$;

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

GRANT EXECUTE ON ROUTINE delta.publish(regclass, integer), delta.publish_concurrently,
  delta.publish_schema TO PUBLIC;

-- Where publishing was kept from PUBLIC, so are these ways to do it.
DO $$ BEGIN
  IF NOT has_function_privilege('public', 'delta.publish(regclass, text, integer)', 'EXECUTE') THEN
    REVOKE EXECUTE ON ROUTINE delta.publish(regclass, integer), delta.publish_concurrently,
      delta.publish_schema FROM PUBLIC;
  END IF;
END $$;

CREATE OR REPLACE FUNCTION delta.erase_log(unpublished oid) RETURNS void
LANGUAGE sql SET search_path = pg_catalog, pg_temp SET delta_log.upkeep = on AS $$
  WITH gone AS (
    SELECT unpublished AS relation
    WHERE NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = unpublished AND tgname = 'delta_log')
  ), horizon AS (
    DELETE FROM delta.log_horizon WHERE relation = (TABLE gone)
  )
  DELETE FROM delta.change_log WHERE relation = (TABLE gone)
$$;

-- The library finds its tables by name and writes them directly, as the server does its catalogs.
-- A command that would break either is refused, since the repository's writers would fail next.
CREATE FUNCTION delta.keep_own_tables() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  culprit text;
BEGIN
  SELECT name INTO culprit
  FROM unnest('{change_log, change_log_pkey, log_horizon, log_horizon_pkey, log_state,
                store_heap, store_heap_pkey, store_tick, store_tick_pkey,
                store_object, store_object_pkey}'::text[]) name
  WHERE to_regclass('delta.' || name) IS NULL;
  IF FOUND THEN
    RAISE feature_not_supported USING
      MESSAGE = format('cannot rename, move or drop "delta.%s"', culprit),
      DETAIL = 'Delta finds its schema, tables and indexes by their names.',
      HINT = 'To be rid of them, use DROP EXTENSION delta.';
  END IF;

  SELECT i.indrelid::regclass INTO culprit
  FROM pg_event_trigger_ddl_commands() c
  JOIN pg_index i ON c.classid = 'pg_class'::regclass AND i.indexrelid = c.objid
  WHERE c.schema_name = 'delta' AND (i.indexprs IS NOT NULL OR i.indpred IS NOT NULL);
  IF FOUND THEN
    RAISE feature_not_supported USING
      MESSAGE = format('cannot index "%s" with an expression or a predicate', culprit),
      HINT = 'Index plain columns of the whole table.';
  END IF;
END
$$;
COMMENT ON FUNCTION delta.keep_own_tables IS
  'refuses commands after which the library could not find or write its tables';
REVOKE ALL ON FUNCTION delta.keep_own_tables FROM PUBLIC;

CREATE EVENT TRIGGER delta_keep_own_tables ON ddl_command_end
  WHEN TAG IN ('ALTER SCHEMA', 'ALTER TABLE', 'ALTER INDEX', 'CREATE INDEX')
  EXECUTE FUNCTION delta.keep_own_tables();
ALTER EVENT TRIGGER delta_keep_own_tables ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER delta_keep_own_tables IS 'see delta.keep_own_tables';

-- Cones and distances on the sky, in degrees. They raise no errors, and so are leakproof.

CREATE FUNCTION delta.separation(ra1 float8, dec1 float8, ra2 float8, dec2 float8) RETURNS float8
  AS 'MODULE_PATHNAME', 'delta_separation'
  LANGUAGE C IMMUTABLE STRICT LEAKPROOF PARALLEL SAFE COST 10;
COMMENT ON FUNCTION delta.separation IS
  'the angle between two positions, in degrees, or NULL if either is off the sky';

CREATE FUNCTION delta.cone_key(ra0 float8, dec0 float8, radius float8, place integer) RETURNS bigint
  AS 'MODULE_PATHNAME', 'delta_cone_key' LANGUAGE C IMMUTABLE STRICT LEAKPROOF PARALLEL SAFE;
COMMENT ON FUNCTION delta.cone_key IS
  'one end of the ranges of keys in which a plan looks for the rows of delta.in_cone';

CREATE FUNCTION delta.key_in_range_support(internal) RETURNS internal
  AS 'MODULE_PATHNAME', 'delta_key_in_range_support' LANGUAGE C IMMUTABLE STRICT;
COMMENT ON FUNCTION delta.key_in_range_support IS 'lets delta.key_in_range search a key index';
REVOKE ALL ON FUNCTION delta.key_in_range_support FROM PUBLIC;

CREATE FUNCTION delta.key_in_range(key bigint, first bigint, beyond bigint) RETURNS boolean
  AS 'MODULE_PATHNAME', 'delta_key_in_range'
  LANGUAGE C IMMUTABLE STRICT LEAKPROOF PARALLEL SAFE SUPPORT delta.key_in_range_support;
COMMENT ON FUNCTION delta.key_in_range IS
  'whether a key is in one of the narrow ranges in which a plan looks for the rows of delta.in_cone';
GRANT EXECUTE ON FUNCTION delta.key_in_range TO PUBLIC;

CREATE FUNCTION delta.in_cone_support(internal) RETURNS internal
  AS 'MODULE_PATHNAME', 'delta_in_cone_support' LANGUAGE C IMMUTABLE STRICT;
COMMENT ON FUNCTION delta.in_cone_support IS 'lets delta.in_cone search a key index';
REVOKE ALL ON FUNCTION delta.in_cone_support FROM PUBLIC;

CREATE FUNCTION delta.in_cone(ra float8, "dec" float8, ra0 float8, dec0 float8, radius float8)
  RETURNS boolean AS 'MODULE_PATHNAME', 'delta_in_cone'
  LANGUAGE C IMMUTABLE STRICT LEAKPROOF PARALLEL SAFE COST 5 SUPPORT delta.in_cone_support;
COMMENT ON FUNCTION delta.in_cone IS
  'whether a position is at most radius degrees from the centre (ra0, dec0)';

CREATE FUNCTION delta.cone_test(ra float8, "dec" float8, ra0 float8, dec0 float8, radius float8)
  RETURNS boolean AS 'MODULE_PATHNAME', 'delta_in_cone'
  LANGUAGE C IMMUTABLE STRICT LEAKPROOF PARALLEL SAFE COST 5 SUPPORT delta.in_cone_support;
COMMENT ON FUNCTION delta.cone_test IS 'stands for delta.in_cone in a plan that has its ranges of keys';

GRANT EXECUTE ON FUNCTION delta.separation, delta.cone_key, delta.in_cone, delta.cone_test TO PUBLIC;

CREATE OR REPLACE FUNCTION delta.key(VARIADIC "any") RETURNS bigint
  AS '$libdir/delta_writer', 'delta_writer_key' LANGUAGE C IMMUTABLE PARALLEL SAFE COST 10;
CREATE OR REPLACE FUNCTION delta.log_change() RETURNS trigger
  AS '$libdir/delta_writer', 'delta_writer_log_change' LANGUAGE C;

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

CREATE FUNCTION delta.unpack(template anyelement, columns text[], types oid[], block bytea)
  RETURNS SETOF anyelement AS 'MODULE_PATHNAME', 'delta_unpack' LANGUAGE C STABLE;
COMMENT ON FUNCTION delta.unpack IS 'for caches: a packed block, as rows to insert into a table';
GRANT EXECUTE ON FUNCTION delta.unpack TO PUBLIC;

CREATE FUNCTION delta.read_connections()
    RETURNS TABLE (server_name text, valid boolean, mapping oid, used_in_xact boolean,
                   remote_backend_pid integer)
    LANGUAGE c ROWS 4 PARALLEL RESTRICTED AS 'MODULE_PATHNAME', 'delta_read_connections';
COMMENT ON FUNCTION delta.read_connections() IS 'the rows of delta.connections';

CREATE VIEW delta.connections AS SELECT * FROM delta.read_connections();
COMMENT ON VIEW delta.connections IS 'each connection that this session has open to a repository';
COMMENT ON COLUMN delta.connections.server_name IS 'null if the server has been dropped';
COMMENT ON COLUMN delta.connections.valid IS 'false once its server or mapping has been changed';
COMMENT ON COLUMN delta.connections.mapping IS 'the user mapping under which it logged in';
COMMENT ON COLUMN delta.connections.used_in_xact IS 'whether a statement or the transaction holds it';
COMMENT ON COLUMN delta.connections.remote_backend_pid IS 'as the repository told it at login';

CREATE FUNCTION delta.disconnect() RETURNS boolean
    LANGUAGE c PARALLEL RESTRICTED AS 'MODULE_PATHNAME', 'delta_disconnect';
COMMENT ON FUNCTION delta.disconnect() IS 'close this session''s idle connections to repositories';
CREATE FUNCTION delta.disconnect(server text) RETURNS boolean
    LANGUAGE c STRICT PARALLEL RESTRICTED AS 'MODULE_PATHNAME', 'delta_disconnect';
COMMENT ON FUNCTION delta.disconnect(text) IS 'close this session''s idle connections to a server';

GRANT EXECUTE ON FUNCTION delta.read_connections(), delta.disconnect(), delta.disconnect(text)
TO PUBLIC;
GRANT SELECT ON delta.connections TO PUBLIC;

-- Release 1.0 refused every write, whatever these options said, and a DBA may have relied on that.
-- A table's own option would override its server's, so one that allows writes is dropped.
DO $$
DECLARE
    command text;
BEGIN
    FOR command IN
        WITH own AS (
            SELECT s.oid, srvname, srvoptions
            FROM pg_foreign_server s JOIN pg_foreign_data_wrapper w ON w.oid = srvfdw
            WHERE fdwhandler = 'delta.handler()'::regprocedure)
        SELECT format('ALTER SERVER %I OPTIONS (%s %I ''false'')', srvname,
                      CASE WHEN option_name IS NULL THEN 'ADD' ELSE 'SET' END, wanted)
        FROM own CROSS JOIN unnest('{updatable,truncatable}'::text[]) wanted
        LEFT JOIN pg_options_to_table(srvoptions) ON option_name = wanted
        UNION ALL
        SELECT format('ALTER FOREIGN TABLE %s OPTIONS (DROP %I)', ftrelid::regclass, option_name)
        FROM own JOIN pg_foreign_table ON ftserver = own.oid, pg_options_to_table(ftoptions)
        WHERE CASE WHEN option_name IN ('updatable', 'truncatable') THEN option_value::boolean END
    LOOP
        EXECUTE command;
    END LOOP;
END
$$;

COMMENT ON FOREIGN DATA WRAPPER delta IS 'cached access to a faraway PostgreSQL server';

CREATE FUNCTION delta.refresh(foreign_table regclass) RETURNS text
    LANGUAGE c AS 'MODULE_PATHNAME', 'delta_refresh';
COMMENT ON FUNCTION delta.refresh(regclass) IS
    'alters a foreign table and its enums to match the repository''s, and says what it did';
GRANT EXECUTE ON FUNCTION delta.refresh(regclass) TO PUBLIC;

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
