PG_CONFIG ?= pg_config

EXTENSION = delta
MODULE_big = delta
EXTENSION_VERSION = 1.0
DATA_built = build/delta--$(EXTENSION_VERSION).sql

SOURCES := $(sort $(filter-out src/simulator/%,$(wildcard src/*/*.cpp)))
OBJS = $(SOURCES:src/%.cpp=build/%.o)

SHLIB_LINK = -lpq -lzstd -lboost_container -lstdc++ -lm
EXTRA_CLEAN = build

override with_llvm = no
PGXS := $(shell $(PG_CONFIG) --pgxs)
include $(PGXS)

# Keys must be the same on every machine, so no fused multiply-add.
DELTA_CXXFLAGS = -std=gnu++20 -O2 -fPIC -fno-strict-aliasing -fwrapv -ffp-contract=off \
  -fno-semantic-interposition -Wall -Wextra -Wno-register -Wno-missing-field-initializers \
  -D_GNU_SOURCE -Iinclude -isystem $(includedir_server) -isystem $(includedir)
CCACHE := $(shell command -v ccache)

build/%.o: src/%.cpp
	@mkdir -p $(@D)
	$(CCACHE) $(CXX) $(DELTA_CXXFLAGS) -MMD -MP -c $< -o $@

$(DATA_built): $(sort $(wildcard sql/extension/[0-9]*.sql))
	@mkdir -p $(@D)
	cat $^ > $@

-include $(OBJS:.o=.d)

include mk/test.mk mk/lint.mk
