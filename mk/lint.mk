# Static checks.

FILES = $(wildcard src/*/*.cpp)

.PHONY: tidy
tidy:
	printf '%s\n' $(FILES) | xargs -P 2 -I {} clang-tidy --quiet {} -- $(DELTA_CXXFLAGS) -Itest/unit
