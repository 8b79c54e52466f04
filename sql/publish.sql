CREATE EXTENSION delta;
CREATE TABLE star (id bigint PRIMARY KEY, ra float8, dec float8, name text);
CREATE TABLE quake (id bigint PRIMARY KEY, lat real, lon real);
CREATE TABLE reading (at timestamptz, value real);

-- A publication that is refused leaves nothing half made.
\set VERBOSITY sqlstate
SELECT delta.publish('star', 'spiral(ra, dec)');
SELECT delta.publish('star', 'htm(ra, declination)');
SELECT delta.publish('star', 'htm(ra, name)');
SELECT delta.publish('star', 'htm(ra, dec)', depth => 99);
\set VERBOSITY default
SELECT count(*) AS publications FROM delta.publications;

SELECT delta.publish('star', partition_by => 'htm(ra, dec)', depth => 5);
SELECT delta.publish('quake', partition_by => 'grid(lat -90 90, lon -180 180)', depth => 4);
SELECT delta.publish('reading', partition_by => 'none', depth => 0);
SELECT table_name, partition_by, depth, logging FROM delta.publications ORDER BY 1;

-- Writers go on as before, wherever their rows lie.
INSERT INTO star VALUES (1, 101.29, -16.72, 'Sirius'), (2, NULL, 'NaN', NULL), (3, 400, 100, NULL);
UPDATE star SET ra = ra + 90;
DELETE FROM star WHERE id = 3;
SELECT count(*) FROM star;
TRUNCATE star;

-- Unpublishing takes back the triggers and the key index.
SELECT delta.unpublish('star');
SELECT count(*) AS triggers FROM pg_trigger WHERE tgrelid = 'star'::regclass;
SELECT indexrelid::regclass AS index FROM pg_index WHERE indrelid = 'star'::regclass;

DROP TABLE star, quake, reading;
SELECT count(*) AS publications FROM delta.publications;
DROP EXTENSION delta;
