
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
