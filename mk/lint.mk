# make lint                  every static check; installs what is missing
# make tidy [FILES=...]      clang-tidy alone
# make format [FILES=...]    rewrites C++ files in the project's layout

CXX_FILES = $(sort $(shell find include src test -name '*.cpp' -o -name '*.h'))
FILES = $(CXX_FILES)
TYPED_PYTHON = contrib-scripts test/bench test/soak test/speed test/border.py test/layers.py \
  test/suites.py test/postgres_fdw

.PHONY: lint check-format check-layers check-border check-python tidy format
lint:
	@$(NEED) build run bench test lint
	@$(MAKE) --no-print-directory --keep-going check-format check-layers check-border check-python tidy

check-format:
	@echo clang-format
	@clang-format --dry-run --Werror $(FILES)

check-layers:
	$(PYTHON) test/layers.py

check-border: $(filter-out %simulator.cpp,$(UNITS))
	$(PYTHON) test/border.py $^ -- $(DELTA_CXXFLAGS) $(SERVER_INCLUDES) -iquote . -ferror-limit=0 -w

check-python:
	$(PYTHON) -m flake8 .
	$(PYTHON) -m mypy --strict $(TYPED_PYTHON)

# Sources are read in their units, since the standard headers take most of a file's time. Headers are
# checked through the files that include them.
TIDIED = $(if $(filter file,$(origin FILES)),$(UNITS) $(filter test/% %/main.cpp,$(FILES)),$(FILES))
tidy: $(UNITS)
	@echo clang-tidy
	@printf '%s\n' $(filter %.cpp,$(TIDIED)) | xargs -r -P $(JOBS) -I {} clang-tidy --quiet {} -- \
	  $(DELTA_CXXFLAGS) $(SERVER_INCLUDES) -iquote . -Itest/unit -fno-caret-diagnostics

format:
	clang-format -i $(FILES)
