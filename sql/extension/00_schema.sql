\echo Use "CREATE EXTENSION delta" to load this file. \quit

CREATE SCHEMA delta;
COMMENT ON SCHEMA delta IS 'functions and views of the Delta cache';
GRANT USAGE ON SCHEMA delta TO PUBLIC;
