# make test                        every suite; installs what is missing
# make test PG=18                  on that PostgreSQL, the suites that depend on the server
# make test-versions PG=18         only its links and pg_upgrade with this checkout's server
# make test-unit [T=space]         GoogleTest on the pure core: a folder of test/unit, or a filter
# make test-sanitized [T=space]    the same, with the core under ASan and UBSan
# make test-regress                pg_regress on throw-away servers, sql/preload_* included
# make test-cluster [T='-k tick']  pytest on throw-away servers; T is pytest's arguments
#                                  This, test-regress and test-generated take PG too.
# make test-upgrade [T='-k fleet'] the same, with the last release built from the history
# make test-asserts [T='-k tick']  the cluster tests on a PostgreSQL built with assertions
# make test-generated [COUNT=2000] [SEED=7]  random queries on every route; a new seed by default
# make test-postgres-fdw [T=--all] postgres_fdw's regression script, run with both wrappers
# make fuzz [T=name] [SECONDS=60]  builds test/fuzz/*.cpp with libFuzzer, and runs each
# make soak [MINUTES=20] [SEED=7]  clients and writers under random faults; ARGS=--help for more

.PHONY: test test-unit test-sanitized test-regress test-cluster test-upgrade test-asserts
.PHONY: test-generated test-postgres-fdw test-versions soak fuzz fuzzers

# A build for another server is made in a copy of the checkout, so that it leaves this one alone.
# The pure core is the same for every server, so the copy starts with what is compiled of that.
copy_to = mkdir -p $(1) && rsync --archive --delete --exclude=/.git --exclude-from=.gitignore . $(1) && \
  rsync --archive --relative $(CORE_OBJS) $(SIMULATOR_OBJS) $(CORE_OBJS:.o=.d) \
    $(SIMULATOR_OBJS:.o=.d) $(UNITS) $(1)
export DELTA_SHARED_DATA ?= $(abspath ../shared/data)

ifeq ($(filter-out $(MAJORVERSION),$(PG)),)

test:
	@$(NEED) build run fleet bench deb test
	+@$(BUILD) all build/unit-all build/sanitized/unit-all
	@$(RUN_PYTHON) -m suites

test-regress: all
	@$(RUN_PYTHON) -m suites regress

test-cluster: all
	cd test/cluster && $(PYTHON) -m pytest -q $(T)

test-generated: all
	cd test/cluster && DELTA_QUERY_COUNT=$(or $(COUNT),2000) DELTA_QUERY_SEED=$(or $(SEED),$$$$) \
	  $(PYTHON) -m pytest -q test_generated_queries.py test_generated_joins.py $(T)

test-postgres-fdw: all
	@$(RUN_PYTHON) test/postgres_fdw/compare.py $(T)

test-versions: all
	cd test/versions && $(PYTHON) -m pytest -q $(T)

.PHONY: test-beside
test-beside: all
	@$(RUN_PYTHON) -m suites regress cluster versions

else

test test-regress test-cluster test-generated test-versions:
	@$(NEED) build run fleet bench deb test
	+@$(BUILD) all
	@$(call copy_to,build/postgresql-$(PG))
	+@server=$$($(RUN_PYTHON) -m testbed.provide $(PG)) && DELTA_OTHER_BUILD=$(CURDIR) \
	  $(BUILD) -C build/postgresql-$(PG) PG_CONFIG=$$server $(patsubst test,test-beside,$@)

endif

test-upgrade:
	@$(NEED) build run fleet test
	+@$(BUILD) all
	cd test/upgrade && $(PYTHON) -m pytest -q $(T)

test-asserts:
	@$(NEED) build run fleet bench deb test asserts
	+@$(BUILD) $(CORE_OBJS) $(SIMULATOR_OBJS) $(UNITS)
	@$(call copy_to,build/asserts)
	+@server=$$($(RUN_PYTHON) -m testbed.asserting) && \
	  $(BUILD) -C build/asserts PG_CONFIG=$$server test-cluster T='-n$(JOBS) $(subst ','\'',$(T))'

soak:
	@$(NEED) build run
	+@$(BUILD) all
	@$(RUN_PYTHON) -m soak $(call options,MINUTES SEED)

# Unit tests

UNIT_PART := $(if $(T),$(filter $(T),$(notdir $(wildcard test/unit/*))))
UNIT_OBJS := $(patsubst %.cpp,build/%.o,$(sort $(wildcard test/unit/$(or $(UNIT_PART),*)/*.cpp)))
UNIT_PROGRAM = unit-$(or $(UNIT_PART),all)
UNIT_LIBS = $(CORE_LIBS) -lgmock -lgtest_main -lgtest -pthread
UNIT_FLAGS = --gtest_brief=1 $(if $(UNIT_PART),,$(if $(T),--gtest_filter='$(T)'))
TESTED_OBJS = $(CORE_OBJS) build/simulator.o
SANITIZED_OBJS = $(TESTED_OBJS:build/%=build/sanitized/%)
SANITIZE = -fsanitize=address,undefined -fno-sanitize-recover=all

build/test/%.o: test/%.cpp
	@mkdir -p $(@D)
	$(COMPILE) -O0 -Itest/unit $< -o $@

$(SANITIZED_OBJS): build/sanitized/%.o: build/units/%.cpp
	@mkdir -p $(@D)
	$(COMPILE) $(UNIT_CXXFLAGS) -Og -g1 -D_GLIBCXX_ASSERTIONS $(SANITIZE) $< -o $@

build/$(UNIT_PROGRAM): $(UNIT_OBJS) $(TESTED_OBJS)
	$(CXX) $^ $(UNIT_LIBS) -o $@

# The tests themselves are compiled only once, which halves the build.
build/sanitized/$(UNIT_PROGRAM): $(UNIT_OBJS) $(SANITIZED_OBJS)
	$(CXX) $(SANITIZE) $^ $(UNIT_LIBS) -o $@

test-unit: build/$(UNIT_PROGRAM)
	$< $(UNIT_FLAGS)

test-sanitized: build/sanitized/$(UNIT_PROGRAM)
	$< $(UNIT_FLAGS)

# Fuzzers. Each keeps its corpus, and any input that broke it, beside its program.

SECONDS = 60
FUZZERS := $(patsubst test/%.cpp,build/%,$(wildcard test/fuzz/$(or $(T),*).cpp))
FUZZED_OBJS = $(patsubst src/%.cpp,build/fuzzed/%.o,$(filter src/core/% src/simulator/%,$(SOURCES)))
FUZZ_CXX = clang++ $(filter-out -fno-semantic-interposition,$(DELTA_CXXFLAGS)) -O1 -g $(SANITIZE)

build/fuzzed/%.o: src/%.cpp
	@mkdir -p $(@D)
	$(FUZZ_CXX) -fsanitize=fuzzer-no-link -MMD -MP -c $< -o $@

build/fuzz/%: test/fuzz/%.cpp $(FUZZED_OBJS)
	@mkdir -p $@.corpus
	$(FUZZ_CXX) -fsanitize=fuzzer -Itest/unit $^ $(CORE_LIBS) -o $@

fuzzers: $(FUZZERS)

fuzz:
	@$(NEED) build fuzz
	@$(if $(FUZZERS),,$(error There is no test/fuzz/$(or $(T),*).cpp))
	+@$(BUILD) fuzzers
	for fuzzer in $(FUZZERS); do \
	  $$fuzzer -max_total_time=$(SECONDS) -verbosity=0 -print_funcs=0 -print_final_stats=1 \
	    -artifact_prefix=$$fuzzer. $$fuzzer.corpus || exit; \
	done

-include $(UNIT_OBJS:.o=.d) $(SANITIZED_OBJS:.o=.d) $(FUZZED_OBJS:.o=.d)
