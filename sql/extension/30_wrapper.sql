
-- The foreign-data wrapper. Its functions are called without a check of privileges.

CREATE FUNCTION delta.handler() RETURNS fdw_handler
  LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'delta_handler';
COMMENT ON FUNCTION delta.handler() IS 'callbacks of the foreign-data wrapper';

CREATE FUNCTION delta.validator(options text[], catalog oid) RETURNS void
  LANGUAGE c STRICT AS 'MODULE_PATHNAME', 'delta_validator';
COMMENT ON FUNCTION delta.validator(text[], oid) IS 'checks the options of the foreign-data wrapper';

REVOKE ALL ON FUNCTION delta.handler(), delta.validator(text[], oid) FROM PUBLIC;

CREATE FOREIGN DATA WRAPPER delta HANDLER delta.handler VALIDATOR delta.validator;
COMMENT ON FOREIGN DATA WRAPPER delta IS 'cached access to a faraway PostgreSQL server';
