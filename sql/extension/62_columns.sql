
-- What \d+ says of the columns of a cache's views.

COMMENT ON COLUMN delta.stats.foreign_table IS 'which table';
COMMENT ON COLUMN delta.stats.local_queries IS 'runs that held rows answered';
COMMENT ON COLUMN delta.stats.pull_queries IS 'runs that fetched changes';
COMMENT ON COLUMN delta.stats.fill_queries IS 'runs that fetched and kept missing rows';
COMMENT ON COLUMN delta.stats.ship_queries IS 'runs that the repository answered';
COMMENT ON COLUMN delta.stats.bytes_sent IS 'to the repository, background work included';
COMMENT ON COLUMN delta.stats.bytes_received IS 'from the repository, background work included';
COMMENT ON COLUMN delta.stats.bytes_saved IS 'an estimate, against shipping every query';
COMMENT ON COLUMN delta.stats.cost IS 'the bytes moved, at their prices';
COMMENT ON COLUMN delta.stats.cost_saved IS 'an estimate, against shipping every query';
COMMENT ON COLUMN delta.stats.peer_bytes IS 'exchanged with other caches';
COMMENT ON COLUMN delta.stats.money_spent IS 'cost, for prices that are per gigabyte';
COMMENT ON COLUMN delta.stats.money_saved IS 'cost_saved, for prices that are per gigabyte';
COMMENT ON COLUMN delta.stats.cached_objects IS 'of which something is held';
COMMENT ON COLUMN delta.stats.cached_rows IS 'under all the mappings that the user may see';
COMMENT ON COLUMN delta.stats.cached_bytes IS 'the heap bytes of those rows';

COMMENT ON COLUMN delta.objects.foreign_table IS 'which table';
COMMENT ON COLUMN delta.objects.mapping IS 'the user mapping that fetched its rows';
COMMENT ON COLUMN delta.objects.object IS 'its cell of the curve; 0 has the rows with no position';
COMMENT ON COLUMN delta.objects.depth IS 'of that cell';
COMMENT ON COLUMN delta.objects.rows IS 'how many are held';
COMMENT ON COLUMN delta.objects.cached_bytes IS 'the heap bytes of those rows';
COMMENT ON COLUMN delta.objects.whole IS 'whether all its rows and columns are held';
COMMENT ON COLUMN delta.objects.held_share IS 'of its keys, those with something held';
COMMENT ON COLUMN delta.objects.stale IS 'whether it is known to have changed';
COMMENT ON COLUMN delta.objects.changes IS 'in about how many rows';
COMMENT ON COLUMN delta.objects.hot IS 'whether delta.preship would pull it';
COMMENT ON COLUMN delta.objects.age IS 'since it was known to be current; null after a restart';

COMMENT ON COLUMN delta.regions.foreign_table IS 'which table';
COMMENT ON COLUMN delta.regions.mapping IS 'the user mapping that fetched its rows';
COMMENT ON COLUMN delta.regions.object IS 'the object that it lies in';
COMMENT ON COLUMN delta.regions.keys IS 'its key ranges';
COMMENT ON COLUMN delta.regions.filter IS 'its intervals on other columns';
COMMENT ON COLUMN delta.regions.columns IS 'by their names at the repository';
COMMENT ON COLUMN delta.regions.stale IS 'whether its object is known to have changed';

COMMENT ON COLUMN delta.decisions.decided_at IS 'when the run was recorded';
COMMENT ON COLUMN delta.decisions.role IS 'who ran the query';
COMMENT ON COLUMN delta.decisions.pid IS 'of its backend';
COMMENT ON COLUMN delta.decisions.foreign_table IS 'the first that it read';
COMMENT ON COLUMN delta.decisions.route IS 'local, pull, fill or ship';
COMMENT ON COLUMN delta.decisions.reason IS 'for that route';
COMMENT ON COLUMN delta.decisions.objects IS 'how many its footprint reaches';
COMMENT ON COLUMN delta.decisions.bytes IS 'bytes_sent + bytes_received';
COMMENT ON COLUMN delta.decisions.bytes_sent IS 'to the repository';
COMMENT ON COLUMN delta.decisions.bytes_received IS 'from the repository';
COMMENT ON COLUMN delta.decisions.bytes_saved IS 'an estimate, against shipping it';
COMMENT ON COLUMN delta.decisions.ship_cost IS 'as estimated for the policy';
COMMENT ON COLUMN delta.decisions.fill_cost IS 'as estimated for the policy';
COMMENT ON COLUMN delta.decisions.pull_cost IS 'as estimated for the policy';
COMMENT ON COLUMN delta.decisions.query IS 'its first 1,023 bytes';

COMMENT ON COLUMN delta.places.foreign_table IS 'which table';
COMMENT ON COLUMN delta.places.mapping IS 'the user mapping that fetched its rows';
COMMENT ON COLUMN delta.places.object IS 'as in delta.objects';
COMMENT ON COLUMN delta.places.curve IS 'the kind of partition_by';
COMMENT ON COLUMN delta.places.columns IS 'those of partition_by';
COMMENT ON COLUMN delta.places.types IS 'of those columns';
COMMENT ON COLUMN delta.places.extent IS 'of the whole curve';
COMMENT ON COLUMN delta.places.outline IS 'in the first two columns; null without a position';

COMMENT ON COLUMN delta.history.started_at IS 'when the period began';
COMMENT ON COLUMN delta.history.ended_at IS 'when it ended';
COMMENT ON COLUMN delta.history.local_queries IS 'runs that held rows answered';
COMMENT ON COLUMN delta.history.pull_queries IS 'runs that fetched changes';
COMMENT ON COLUMN delta.history.fill_queries IS 'runs that fetched and kept missing rows';
COMMENT ON COLUMN delta.history.ship_queries IS 'runs that the repository answered';
COMMENT ON COLUMN delta.history.bytes IS 'moved in both directions';
COMMENT ON COLUMN delta.history.bytes_saved IS 'an estimate, against shipping every query';
COMMENT ON COLUMN delta.history.cost IS 'the bytes moved, at their prices';
COMMENT ON COLUMN delta.history.cost_saved IS 'an estimate, against shipping every query';

COMMENT ON COLUMN delta.progress.pid IS 'of the backend or loader';
COMMENT ON COLUMN delta.progress.role IS 'for whom it loads';
COMMENT ON COLUMN delta.progress.foreign_table IS 'which table';
COMMENT ON COLUMN delta.progress.started_at IS 'when the load began';
COMMENT ON COLUMN delta.progress.phase IS 'fetching or storing';
COMMENT ON COLUMN delta.progress.pieces_done IS 'of about 50,000 rows each';
COMMENT ON COLUMN delta.progress.pieces_total IS 'in the whole load';
COMMENT ON COLUMN delta.progress.bytes IS 'that the finished pieces moved';
