# The demo and the benchmark. Both install what is missing, build, and use throw-away servers.
#
#   make demo [KEEP=1]
#   make bench [SEED=2] [QUERIES=1000] [SCALE=0.1] [SHARE=0.02] [WITH=adaptive,gds,floor]
#   make bench LOG=boxes.csv.xz [OFFSET=8000] [QUERIES=8000]
#   make bench ARGS=--help
#   make bench-speed [ONLY=box,cone] [SCALE=0.1] [LOG=boxes.csv.xz]

# $(call option,--flag,VARIABLE), for a variable given on make's command line.
option = $(if $(filter command line,$(origin $(2))),$(1) '$($(2))')

.PHONY: demo bench
demo:
	@$(NEED) build run
	@$(MAKE) $(IN_PARALLEL) --silent all ANNOUNCE=1
	@$(RUN_PYTHON) -m demo $(if $(filter-out 0,$(KEEP)),--keep)

bench:
	@$(NEED) build run bench
	@$(MAKE) $(IN_PARALLEL) --silent all ANNOUNCE=1
	@$(RUN_PYTHON) -m bench $(call option,--log,LOG) $(call option,--offset,OFFSET) \
	  $(call option,--seed,SEED) $(call option,--queries,QUERIES) $(call option,--scale,SCALE) \
	  $(call option,--share,SHARE) $(call option,--with,WITH) $(ARGS)

.PHONY: bench-speed
bench-speed:
	@$(NEED) build run
	@$(MAKE) $(IN_PARALLEL) --silent all ANNOUNCE=1
	@$(RUN_PYTHON) -m speed $(call option,--only,ONLY) $(call option,--scale,SCALE) \
	  $(call option,--log,LOG) $(ARGS)
