-- One database as both repository and cache. It needs shared_preload_libraries = 'delta'.
CREATE EXTENSION delta;
CREATE SCHEMA archive;
CREATE TABLE archive.star AS
SELECT id, (id * 137.508 % 360)::float8 AS ra, (id % 179 - 89)::float8 AS dec, id % 13 AS mag
FROM generate_series(1, 5000) AS id;
ALTER TABLE archive.star ADD PRIMARY KEY (id);
ANALYZE archive.star;
SELECT delta.publish('archive.star', partition_by => 'htm(ra, dec)');

SELECT split_part(current_setting('unix_socket_directories'), ',', 1) AS socket,
       current_setting('port') AS port \gset
CREATE SERVER loopback FOREIGN DATA WRAPPER delta
  OPTIONS (host :'socket', port :'port', dbname :'DBNAME');
CREATE USER MAPPING FOR CURRENT_USER SERVER loopback OPTIONS (user :'USER');
IMPORT FOREIGN SCHEMA archive FROM SERVER loopback INTO public;

SET delta.enabled = off;
SELECT count(*), sum(mag) FROM star;
SELECT route FROM delta.last_decision();
RESET delta.enabled;

SELECT FROM delta.load('star');
SELECT count(*), sum(mag) FROM star;
SELECT route FROM delta.last_decision();

-- Within the staleness bound the old answer will do. At zero, the change must show.
UPDATE archive.star SET mag = mag + 1000 WHERE id = 1;
SET delta.staleness = '1 h';
SELECT count(*), sum(mag) FROM star;
SELECT route FROM delta.last_decision();
RESET delta.staleness;
SELECT count(*), sum(mag) FROM star;
SELECT count(*) AS objects_that_differ FROM delta.verify('star');

SELECT FROM delta.evict('star');
SELECT sum(cached_bytes) AS cached_bytes FROM delta.stats;

\set VERBOSITY sqlstate
ALTER FOREIGN TABLE star OPTIONS (updatable 'false');
DELETE FROM star;

SET client_min_messages = warning;
DROP SCHEMA archive CASCADE;
DROP EXTENSION delta CASCADE;
