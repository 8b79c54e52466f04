CREATE EXTENSION delta;
-- There is no such server, so it must not be asked whether the table can be cached.
SET check_function_bodies = off;

-- postgres_fdw's DDL ports by changing one word.
CREATE SERVER archive FOREIGN DATA WRAPPER delta
  OPTIONS (host 'archive.invalid', dbname 'sky', fetch_size '1000', use_remote_estimate 'true');
CREATE USER MAPPING FOR CURRENT_USER SERVER archive OPTIONS (user 'reader', password 'secret');
CREATE FOREIGN TABLE star (ra float8, dec float8 OPTIONS (column_name 'declination'))
  SERVER archive OPTIONS (schema_name 'sky', partition_by 'htm(ra, dec)', tracking 'immutable');

-- Each of these is refused.
\set VERBOSITY sqlstate
ALTER SERVER archive OPTIONS (hots 'archive.invalid');
ALTER SERVER archive OPTIONS (port 'eighty');
ALTER SERVER archive OPTIONS (byte_cost '-1');
ALTER SERVER archive OPTIONS (password 'readable by all');
ALTER USER MAPPING FOR CURRENT_USER SERVER archive OPTIONS (password_required 'perhaps');
ALTER FOREIGN TABLE star OPTIONS (SET partition_by 'htm(ra');
ALTER FOREIGN TABLE star OPTIONS (SET tracking 'sometimes');
ALTER FOREIGN TABLE star OPTIONS (columns 'sideways');
ALTER FOREIGN TABLE star OPTIONS (depth '-1');
\set VERBOSITY default

SELECT unnest(srvoptions) AS server_options FROM pg_foreign_server WHERE srvname = 'archive';
SELECT unnest(ftoptions) AS table_options FROM pg_foreign_table WHERE ftrelid = 'star'::regclass;

SET client_min_messages = warning;
DROP EXTENSION delta CASCADE;
