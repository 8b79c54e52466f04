"""`make demo`: Delta beside postgres_fdw, on real stars, while the catalogue grows."""
