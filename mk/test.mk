# Unit tests on the pure core, and cluster tests on throw-away servers.

PYTHON = /usr/bin/python3
CORE_SOURCES := $(sort $(wildcard $(patsubst %,src/%/*.cpp,space coverage policy wire ring)))
CORE_LIBS = -lzstd -lboost_container

build/libcore.a: $(CORE_SOURCES:src/%.cpp=build/%.o)
	@rm -f $@
	$(AR) crs $@ $^

# T names a folder of test/unit, or else is a GoogleTest filter.
UNIT_PART := $(notdir $(wildcard $(addprefix test/unit/,$(T))))
UNIT_SOURCES := $(sort $(wildcard test/unit/$(or $(UNIT_PART),*)/*.cpp))
UNIT_OBJS = $(UNIT_SOURCES:%.cpp=build/%.o)
UNIT_PROGRAM = build/unit-$(or $(UNIT_PART),all)

build/test/%.o: test/%.cpp
	@mkdir -p $(@D)
	$(CCACHE) $(CXX) $(DELTA_CXXFLAGS) -O0 -Itest/unit -MMD -MP -c $< -o $@

$(UNIT_PROGRAM): $(UNIT_OBJS) build/libcore.a
	$(CXX) $^ $(CORE_LIBS) -lgmock -lgtest_main -lgtest -pthread -o $@

.PHONY: test-unit test-cluster
test-unit: $(UNIT_PROGRAM)
	$< --gtest_brief=1 $(if $(UNIT_PART),,$(if $(T),--gtest_filter='$(T)'))

test-cluster: all
	cd test/cluster && $(PYTHON) -m pytest -q $(T)

-include $(UNIT_OBJS:.o=.d)
