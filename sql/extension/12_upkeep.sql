
-- Upkeep after DDL. No answer depends on these: a version's fingerprint notices DDL by itself.

-- ENABLE TRIGGER ALL, as after a bulk load, leaves a trigger that misses replicated writes, and
-- Delta would refuse the table from then on.
CREATE FUNCTION delta.keep_logging_always() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  weakened regclass;
BEGIN
  FOR weakened IN
    SELECT t.tgrelid FROM pg_trigger t
    WHERE t.tgname = 'delta_log' AND t.tgfoid = 'delta.log_change'::regproc AND t.tgenabled = 'O'
      AND EXISTS (SELECT FROM pg_event_trigger_ddl_commands() c
                  WHERE c.classid = 'pg_class'::regclass
                    AND (c.objid = t.tgrelid
                         OR c.objid IN (SELECT pg_partition_ancestors(t.tgrelid))))
  LOOP
    EXECUTE format('ALTER TABLE ONLY %s ENABLE ALWAYS TRIGGER delta_log', weakened);
  END LOOP;
END
$$;
COMMENT ON FUNCTION delta.keep_logging_always IS
  'makes a logging trigger that was enabled again fire for replicated writes too';

CREATE EVENT TRIGGER delta_keep_logging_always ON ddl_command_end WHEN TAG IN ('ALTER TABLE')
  EXECUTE FUNCTION delta.keep_logging_always();
ALTER EVENT TRIGGER delta_keep_logging_always ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER delta_keep_logging_always IS 'see delta.keep_logging_always';

CREATE FUNCTION delta.forget_unpublished() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  unpublished oid[];
  leftover regclass;
BEGIN
  -- A dropped trigger names its table, which may or may not have been dropped with it.
  WITH dropped AS (SELECT * FROM pg_event_trigger_dropped_objects())
  SELECT array_agg(coalesce(
           (SELECT d.objid FROM dropped d
            WHERE d.object_type = 'table' AND d.address_names = t.address_names[1:2]),
           to_regclass(format('%I.%I', t.address_names[1], t.address_names[2]))))
  INTO unpublished
  FROM dropped t WHERE t.object_type = 'trigger' AND t.address_names[3] = 'delta_log';
  IF unpublished IS NULL THEN
    RETURN;
  END IF;

  DELETE FROM delta.change_log WHERE relation = ANY (unpublished);
  DELETE FROM delta.log_horizon WHERE relation = ANY (unpublished);

  -- A detached partition keeps its key index, which must not block DROP EXTENSION.
  FOR leftover IN
    SELECT indexrelid FROM pg_index
    WHERE indrelid = ANY (unpublished) AND delta.partition_by(indexrelid) IS NOT NULL
  LOOP
    EXECUTE format('ALTER INDEX %s DEPENDS ON EXTENSION delta', leftover);
  END LOOP;
END
$$;
COMMENT ON FUNCTION delta.forget_unpublished IS
  'deletes the log of tables that were unpublished, detached or dropped';

CREATE EVENT TRIGGER delta_forget_unpublished ON sql_drop
  EXECUTE FUNCTION delta.forget_unpublished();
ALTER EVENT TRIGGER delta_forget_unpublished ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER delta_forget_unpublished IS 'see delta.forget_unpublished';

REVOKE ALL ON FUNCTION delta.keep_logging_always, delta.forget_unpublished FROM PUBLIC;
