-- The extension keeps to its schema, describes itself, and leaves nothing behind.
CREATE EXTENSION delta;

CREATE TEMP VIEW member AS
SELECT classid, objid, what.*
FROM pg_depend, pg_identify_object(classid, objid, 0) AS what
WHERE refclassid = 'pg_extension'::regclass AND deptype = 'e'
  AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'delta');

SELECT count(*) > 0 AS has_members FROM member;

SELECT identity AS in_another_schema FROM member WHERE schema <> 'delta';

SELECT identity AS without_a_comment FROM member
WHERE type <> 'type' AND obj_description(objid, classid::regclass::name) IS NULL;

SELECT identity, attname AS column_without_a_comment FROM member JOIN pg_attribute ON attrelid = objid
WHERE type = 'view' AND col_description(objid, attnum) IS NULL;

SELECT oid::regprocedure AS definer_with_the_callers_search_path FROM pg_proc
WHERE pronamespace = 'delta'::regnamespace AND prosecdef AND proconfig IS NULL
  AND prolang <> (SELECT oid FROM pg_language WHERE lanname = 'c');

SELECT oid::regclass AS writable_by_anyone FROM pg_class
WHERE relnamespace = 'delta'::regnamespace AND relkind = 'r'
  AND has_table_privilege('public', oid, 'INSERT, UPDATE, DELETE, TRUNCATE');

DROP EXTENSION delta;
SELECT nspname AS left_behind FROM pg_namespace WHERE nspname LIKE 'delta%';
