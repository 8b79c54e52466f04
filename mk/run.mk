# The demos and the benchmarks. Each installs what is missing, builds, and uses throw-away servers.
# ARGS=--help lists a benchmark's other options.
#
#   make demo [KEEP=1]
#   make demo-fleet
#   make bench [SEED=2] [QUERIES=1000] [SCALE=0.1] [SHARE=0.02] [WITH=adaptive,gds,floor]
#   make bench WORKLOAD=lightcurves, or WORKLOAD=tenants, with the same variables
#   make bench LOG=boxes.csv.xz [OFFSET=8000] [QUERIES=8000]
#   make bench-speed [ONLY=box,cone] [SCALE=0.1] [LOG=boxes.csv.xz]
#   make bench-fleet [SCALE=0.1] [SEED=2] [LOG=boxes.csv.xz OFFSET=8000 QUERIES=8000]
#   make bench-pool [ONLY=simulator] [SEED=2]
#   make bench-papers

# $(call options,LOG SEED) gives --log '...' --seed '...', for those set on make's command line.
options = $(foreach name,$(1),$(if $(filter command line,$(origin $(name))),\
  --$(shell echo $(name) | tr A-Z a-z) '$($(name))')) $(ARGS)

.PHONY: demo demo-fleet bench bench-speed bench-fleet bench-pool bench-papers
demo:
	@$(NEED) build run
	+@$(BUILD) all
	@$(RUN_PYTHON) -m demo $(if $(filter-out 0,$(KEEP)),--keep)

demo-fleet:
	@$(NEED) build run fleet
	+@$(BUILD) all
	@$(RUN_PYTHON) -m demo.fleet

bench:
	@$(NEED) build run bench
	+@$(BUILD) all
	@$(RUN_PYTHON) -m bench $(call options,WORKLOAD LOG OFFSET SEED QUERIES SCALE SHARE WITH)

bench-speed:
	@$(NEED) build run bench
	+@$(BUILD) all
	@$(RUN_PYTHON) -m speed $(call options,ONLY SCALE LOG)

bench-fleet:
	@$(NEED) build run fleet
	+@$(BUILD) all
	@$(RUN_PYTHON) -m bench.fleet $(call options,LOG OFFSET SEED QUERIES SCALE)

bench-pool:
	@$(NEED) build run fleet bench
	+@$(BUILD) all
	@$(RUN_PYTHON) -m bench.pool $(call options,ONLY SEED)

bench-papers:
	@$(NEED) build run
	+@$(BUILD) build/delta-simulate
	@$(RUN_PYTHON) -m bench.papers $(ARGS)
