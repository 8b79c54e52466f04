# Cooperating caches on throw-away servers, with a throw-away etcd.
#
#   make demo-fleet
#   make bench-fleet [SCALE=0.1] [SEED=2] [LOG=boxes.csv.xz OFFSET=8000 QUERIES=8000] [ARGS=--help]

.PHONY: demo-fleet bench-fleet
demo-fleet:
	@$(NEED) build run fleet
	@$(MAKE) $(IN_PARALLEL) --silent all ANNOUNCE=1
	@$(RUN_PYTHON) -m demo.fleet

bench-fleet:
	@$(NEED) build run fleet bench
	@$(MAKE) $(IN_PARALLEL) --silent all ANNOUNCE=1
	@$(RUN_PYTHON) -m bench.fleet $(call option,--log,LOG) $(call option,--offset,OFFSET) \
	  $(call option,--seed,SEED) $(call option,--queries,QUERIES) $(call option,--scale,SCALE) $(ARGS)
