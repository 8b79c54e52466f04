-- What programs may rely on. A release may add to this output, but not change or remove any of it.
CREATE EXTENSION delta;
\pset format unaligned
\pset tuples_only on

SELECT format('%s(%s) RETURNS %s', proname, pg_get_function_arguments(oid),
              pg_get_function_result(oid))
FROM pg_proc
WHERE pronamespace = 'delta'::regnamespace
  AND proname IN ('disconnect',
                  'evict', 'explain', 'forget', 'htm_id', 'last_decision', 'load', 'memoize',
                  'prune_log', 'publish', 'reset_stats', 'settle', 'trace', 'unpublish', 'verify',
                  'refresh',
                  'publish_concurrently', 'publish_schema',
                  -- Other servers call these, and published tables depend on the last two.
                  'describe', 'lend', 'pool_serve', 'ship', 'sync', 'unpack', 'key', 'log_change')
ORDER BY proname, pronargs;

SELECT format('%s.%s %s', relname, attname, format_type(atttypid, atttypmod))
FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid
WHERE relnamespace = 'delta'::regnamespace AND relkind = 'v'
ORDER BY relname, attnum;

SELECT name, vartype, boot_val, unit, context, enumvals FROM pg_settings
WHERE name LIKE 'delta.%' ORDER BY name COLLATE "C";

DROP EXTENSION delta;
