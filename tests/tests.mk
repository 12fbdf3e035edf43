# Each file in tests/unit and tests/e2e is a program, in a folder named as the one that it tests.
# tests/run runs them and adds up the results.

SUPPORT := $(call objects,$(call sources,tests/support))
CRASHING_SHM := $(SHM:$(BUILD)/obj/%=$(BUILD)/crashing/%)
tests_in = $(patsubst %.c,$(BUILD)/%,\
	$(filter-out $(foreach name,$(LEFT_OUT),$(1)/$(name)/%),$(call sources,$(1))))
UNIT_TESTS := $(call tests_in,tests/unit)
E2E_TESTS := $(call tests_in,tests/e2e)
CLIENT_TESTS := $(call tests_in,tests/clients)
TEST_LIBRARIES := -lcmocka -lssl -lcrypto -lpthread $(SERVER_LIBRARIES) $(TUI_LIBRARIES)
TOOLS := $(addprefix $(BUILD)/,demo torture bench bench-segment bench-cluster bench-consistency bench-hits)
TOOL_LIBRARIES := -luring -lnghttp2 -lssl -lcrypto -ljansson -lpthread $(SHM_LIBRARIES)
C_FILES = $(shell find server shm tui tests -name '*.[ch]')
SCRIPTS = tui/completion.bash $(shell grep -rlI '^.!/.*sh$$' .ci server tui tests)

.PHONY: demo model torture soak bench bench-cluster bench-consistency bench-hits fuzz test test-clients unit-test test-programs objects lint format

# A word of ONLY that ends the path of one of the programs $(1) picks that program. Any other word
# is a glob that picks cases, in the programs picked or else in all.
programs_named = $(filter $(addprefix %,$(2)),$(1))
picked_programs = $(or $(call programs_named,$(1),$(ONLY)),$(1))
picked_cases = $(strip $(foreach word,$(ONLY),$(if $(call programs_named,$(1),$(word)),,$(word))))
run_picked = TEST_CASES='$(subst ','\'',$(call picked_cases,$(1)))' \
	tests/run $(BUILD) $(call picked_programs,$(1))

test:
	@$(NEEDS) install build test
	@$(MAKE) $(JOBS) test-programs PROGRAMS="$(call picked_programs,$(UNIT_TESTS) $(E2E_TESTS))"
	@$(call run_picked,$(UNIT_TESTS) $(E2E_TESTS))

# Real browsers and package managers, which are too heavy for "make test". They keep the processors
# busy, so fewer of them run at once.
test-clients:
	@$(NEEDS) install build test clients
	@$(MAKE) $(JOBS) test-programs PROGRAMS="$(call picked_programs,$(CLIENT_TESTS))"
	@TEST_JOBS=$(or $(TEST_JOBS),2) $(call run_picked,$(CLIENT_TESTS))

unit-test:
	@$(MAKE) $(JOBS) test-programs PROGRAMS="$(call picked_programs,$(UNIT_TESTS))"
	@$(call run_picked,$(UNIT_TESTS))

# Builds the tests in PROGRAMS and runs none. If they were goals, make would announce each one that
# is up to date.
PROGRAMS = $(UNIT_TESTS) $(E2E_TESTS)
test-programs: programs $(PROGRAMS)
	@:

# Compiles every source and links nothing.
objects: $(call objects,$(call sources,server shm tui tests))
	@:

compile_commands.json: FORCE
	@printf '%s\n' $(call sources,server shm tui tests) | \
		tests/compile-commands $(subst -MMD -MP,,$(COMPILE)) >$@

$(BUILD)/obj/tests/e2e/%.o $(BUILD)/obj/tests/unit/%.o $(BUILD)/obj/tests/clients/%.o: CFLAGS += -O1 -fno-lto

$(BUILD)/product.a: $(SERVER) $(TUI) $(SHM)
	@rm -f $@ && $(AR) rcs $@ $^

$(BUILD)/support.a: $(SUPPORT)
	@rm -f $@ && $(AR) rcs $@ $^

$(BUILD)/tests/%: $(BUILD)/obj/tests/%.o $(BUILD)/support.a $(BUILD)/product.a
	@mkdir -p $(@D)
	@echo "LINK $@"
	@$(LINK) -o $@ $^ $(TEST_LIBRARIES)

$(BUILD)/tests/unit/shm/crash_test: $(BUILD)/obj/tests/unit/shm/crash_test.o $(BUILD)/support.a $(CRASHING_SHM)
	@mkdir -p $(@D)
	@echo "LINK $@"
	@$(LINK) -o $@ $^ $(TEST_LIBRARIES)

$(BUILD)/crashing/%.o: %.c Makefile
	@mkdir -p $(@D)
	@$(COMPILE) -O1 -fno-lto -DCRASH_POINTS -c -o $@ $<

$(BUILD)/demo: $(call objects,tests/demo/demo.c)
$(BUILD)/torture: $(call objects,$(wildcard tests/torture/*.c))
$(BUILD)/bench: $(call objects,$(wildcard tests/bench/*.c))
$(BUILD)/bench-segment: $(call objects,tests/bench/segment/segment.c)
$(BUILD)/bench-cluster: $(call objects,tests/bench/cluster/cluster.c)
$(BUILD)/bench-consistency: $(call objects,tests/bench/consistency/consistency.c)
$(BUILD)/bench-hits: $(call objects,tests/bench/hits/hits.c)
$(TOOLS): $(BUILD)/support.a $(SHM)
	@echo "LINK $@"
	@$(LINK) -o $@ $(filter %.o,$^) $(BUILD)/support.a $(TOOL_LIBRARIES)

$(BUILD)/tests/cache_model_test: $(call objects,$(wildcard tests/model/*.c))
$(BUILD)/tests/registry_model_test: $(call objects,tests/model/runner.c tests/model/sent_bytes.c \
	$(wildcard tests/model/registry/*.c))
$(BUILD)/tests/cache_model_test $(BUILD)/tests/registry_model_test: $(BUILD)/support.a $(SHM)
	@mkdir -p $(@D)
	@echo "LINK $@"
	@$(LINK) -o $@ $(filter %.o,$^) $(BUILD)/support.a $(TEST_LIBRARIES)

MODEL_SECONDS ?= 60
MODELS = $(patsubst %,$(BUILD)/tests/%_model_test,$(or $(ONLY),cache $(filter-out $(LEFT_OUT),registry)))
model:
	@$(NEEDS) install build test
	@$(MAKE) $(JOBS) programs $(MODELS)
	@for model in $(MODELS); do CACHECTL_BUILD=$(BUILD) MODEL_SECONDS=$(MODEL_SECONDS) $$model || exit; done

KILLS ?= 1000
SOAK_SECONDS ?= 600
torture soak:
	@$(NEEDS) install build build-tools
	@$(MAKE) $(JOBS) programs $(BUILD)/torture
	@CACHECTL_BUILD=$(BUILD) $(BUILD)/torture $(if $(filter soak,$@),--soak $(SOAK_SECONDS),$(KILLS))
	@$(if $(filter torture,$@),CACHECTL_BUILD=$(BUILD) TORTURE_DISK=1 $(BUILD)/torture $(KILLS))

bench:
	@$(NEEDS) install build build-tools bench
	@$(MAKE) $(JOBS) programs $(BUILD)/bench $(BUILD)/bench-segment
	@CACHECTL_BUILD=$(BUILD) $(BUILD)/bench $(ONLY)
	@$(if $(filter segment,$(or $(ONLY),segment)),$(BUILD)/bench-segment)

bench-cluster bench-consistency bench-hits:
	@$(NEEDS) install build test
	@$(MAKE) $(JOBS) programs $(BUILD)/$@
	@CACHECTL_BUILD=$(BUILD) $(BUILD)/$@

FUZZ_SECONDS ?= 300
FUZZERS = $(addprefix $(BUILD)/fuzz/,$(or $(ONLY),\
	$(filter-out $(LEFT_OUT),$(basename $(notdir $(wildcard tests/fuzz/*.c))))))
fuzz:
	@$(NEEDS) install build fuzz
	@$(MAKE) $(JOBS) CC=clang CFLAGS='-O1 -g' SANITIZE=fuzzer-no-link,address,undefined \
		BUILD=$(BUILD)/fuzz $(addsuffix .fuzzer,$(FUZZERS))
	@tests/fuzz/run $(FUZZ_SECONDS) $(addsuffix .fuzzer,$(FUZZERS))

$(BUILD)/%.fuzzer: $(BUILD)/obj/tests/fuzz/%.o $(call objects,tests/support/scratch_store.c tests/support/text.c) $(BUILD)/product.a
	@$(LINK) -fsanitize=fuzzer $(FUZZER_LDFLAGS) -o $@ $(filter %.o,$^) $(BUILD)/product.a \
		$(SERVER_LIBRARIES) $(TUI_LIBRARIES)

# A feature is a weak symbol, so only -u takes it from the archive. The wrappers are in sandbox.c.
$(BUILD)/registry.fuzzer: $(call objects,$(wildcard tests/fuzz/registry/*.c))
$(BUILD)/registry.fuzzer: FUZZER_LDFLAGS := -Wl,-u,registry_feature $(addprefix -Wl$(comma)--wrap=,\
	clock_gettime epoll_wait connect resolver_start resolver_has_moved address_of_peer)

demo:
	@$(NEEDS) install build build-tools
	@$(MAKE) $(JOBS) programs $(BUILD)/demo
	@CACHECTL_BUILD=$(BUILD) exec $(BUILD)/demo

lint:
	@$(NEEDS) install build test lint
	clang-format --dry-run -Werror $(C_FILES)
	tests/layout
	tests/readme-needs
	shellcheck $(SCRIPTS)
	mandoc -Tlint -Wwarning man/*
	@echo clang-tidy
	@echo $(filter %.c,$(C_FILES)) | xargs -n 1 -P $$(nproc) \
		sh -c 'clang-tidy --quiet "$$@" -- $(LANGUAGE) $(WARNINGS) -DWITH_JEMALLOC 2>/dev/null' tidy

format:
	clang-format -i $(C_FILES)
