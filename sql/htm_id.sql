CREATE EXTENSION delta;

-- The eight octants: S0 to S3 are 8 to 11, and N0 to N3 are 12 to 15.
SELECT ra, delta.htm_id(ra, -30, 0) AS south, delta.htm_id(ra, 30, 0) AS north
FROM generate_series(45, 315, 90) AS ra;

-- Each level appends two bits to its parent's id.
SELECT bool_and(delta.htm_id(ra, dec, depth) >> 2 = delta.htm_id(ra, dec, depth - 1)) AS nested
FROM generate_series(0, 359, 17) AS ra, generate_series(-90, 90, 15) AS dec,
     generate_series(1, 20) AS depth;

-- Off the sphere.
SELECT delta.htm_id(10, 91, 5) AS past_the_pole, delta.htm_id('NaN', 0, 5) AS not_a_number,
       delta.htm_id(NULL, 0, 5) IS NULL AS strict;

\set VERBOSITY sqlstate
SELECT delta.htm_id(10, 10, -1);
SELECT delta.htm_id(10, 10, 99);

DROP EXTENSION delta;
