# Each file in tests/unit and tests/e2e is a program. tests/run runs them and adds up the results.

SUPPORT := $(call objects,$(call sources,tests/support))
CRASHING_SHM := $(SHM:$(BUILD)/obj/%=$(BUILD)/crashing/%)
UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(call sources,tests/unit))
E2E_TESTS := $(patsubst %.c,$(BUILD)/%,$(call sources,tests/e2e))
TEST_LIBRARIES := -lcmocka -lssl -lcrypto -lpthread $(SERVER_LIBRARIES) $(TUI_LIBRARIES)
C_FILES = $(shell find server shm tui tests -name '*.[ch]')
SCRIPTS = $(shell grep -rlI '^.!/.*sh$$' .ci server tui tests)

.PHONY: test test-programs lint format

test:
	@$(NEEDS) install build test
	@$(MAKE) $(JOBS) test-programs
	@tests/run $(BUILD) $(filter $(addprefix %,$(or $(ONLY),_test)),$(UNIT_TESTS) $(E2E_TESTS))

test-programs: programs $(UNIT_TESTS) $(E2E_TESTS)
	@:

$(BUILD)/obj/tests/%.o: CFLAGS += -O1 -fno-lto
$(BUILD)/tests/%: CFLAGS += -O1

$(BUILD)/product.a: $(SERVER) $(TUI) $(SHM)
	@rm -f $@ && $(AR) rcs $@ $^

$(BUILD)/support.a: $(SUPPORT)
	@rm -f $@ && $(AR) rcs $@ $^

$(BUILD)/tests/%: $(BUILD)/obj/tests/%.o $(BUILD)/support.a $(BUILD)/product.a
	@mkdir -p $(@D)
	@echo "LINK $@"
	@$(LINK) -o $@ $^ $(TEST_LIBRARIES)

$(BUILD)/tests/unit/crash_test: $(BUILD)/obj/tests/unit/crash_test.o $(BUILD)/support.a $(CRASHING_SHM)
	@mkdir -p $(@D)
	@echo "LINK $@"
	@$(LINK) -o $@ $^ $(TEST_LIBRARIES)

$(BUILD)/crashing/%.o: %.c Makefile
	@mkdir -p $(@D)
	@$(COMPILE) -O1 -fno-lto -DCRASH_POINTS -c -o $@ $<

lint:
	@$(NEEDS) install build test lint
	clang-format --dry-run -Werror $(C_FILES)
	shellcheck $(SCRIPTS)
	mandoc -Tlint -Wwarning man/*
	@echo clang-tidy
	@echo $(filter %.c,$(C_FILES)) | xargs -n 4 -P $$(nproc) \
		sh -c 'clang-tidy --quiet "$$@" -- $(LANGUAGE) $(WARNINGS) -DWITH_JEMALLOC 2>/dev/null' tidy

format:
	clang-format -i $(C_FILES)
