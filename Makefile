# make          builds build/cachectld and build/cachectl, and installs nothing
# make run      installs what is missing, builds, and starts the server
# make test     the same for the tests
# make bench    measures us beside other caches; see also bench-hits, -cluster and -consistency
# make WITHOUT=cluster,lease    leaves features and their libraries out
# make lint     formatting, clang-tidy, shellcheck and the manual

BUILD ?= build
CFLAGS ?= -O3 -g -flto=auto
NEEDS := server/packaging/needs

WARNINGS := -Wall -Wextra -Wconversion -Wshadow -Wmissing-prototypes -Wstrict-prototypes \
	-Wformat-security -Wvla -Wno-unused-parameter -Wno-missing-field-initializers $(WERROR)
# A 32-bit system's libraries may have either size of time_t, so none is ever passed to them.
LANGUAGE := -std=c11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -D_TIME_BITS=64 -I.

ifdef SANITIZE
VARIANT := -fsanitize=$(SANITIZE) -fno-sanitize-recover=all -fno-omit-frame-pointer
else
VARIANT := -DWITH_JEMALLOC -U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2
HEAP := -ljemalloc
endif
HARDENING := -fstack-protector-strong -fstack-clash-protection -fPIE
COMPILE = $(CC) $(LANGUAGE) $(WARNINGS) $(HARDENING) $(VARIANT) $(CPPFLAGS) $(CFLAGS) -MMD -MP
LINK = $(CC) $(VARIANT) $(CFLAGS) -pie -Wl,-z,relro,-z,now,--as-needed $(LDFLAGS)

comma := ,
FEATURES := $(shell sed -n 's/^ *FEATURE.\([a-z]*\),.*/\1/p' server/features.c)
LEFT_OUT := $(sort $(subst $(comma), ,$(WITHOUT)))
ifneq ($(filter-out $(FEATURES),$(LEFT_OUT)),)
$(error WITHOUT names "$(filter-out $(FEATURES),$(LEFT_OUT))", but the features are: $(FEATURES))
endif
export WITHOUT

SHM_LIBRARIES := -lz -llzma -lzstd -lxxhash -lm
LIBRARIES_OF_cluster := -lhiredis
SERVER_LIBRARIES := $(foreach name,$(filter-out $(LEFT_OUT),$(FEATURES)),$(LIBRARIES_OF_$(name))) \
	-luring -lnghttp2 -lcares -lssl -lcrypto -lcrypt -lpcre2-8 -lidn2 -lpthread -linih -ljansson $(SHM_LIBRARIES)
TUI_LIBRARIES := -lncursesw -ltinfo -lpcre2-8 -linih -ljansson $(SHM_LIBRARIES)

sources = $(sort $(shell find $(1) -name '*.c'))
objects = $(patsubst %.c,$(BUILD)/obj/%.o,$(1))
SHM := $(call objects,$(call sources,shm))
SERVER := $(call objects,$(filter-out server/main.c $(foreach name,$(LEFT_OUT),server/$(name)/%),$(call sources,server)))
TUI := $(call objects,$(filter-out tui/main.c,$(call sources,tui)))
JOBS = $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell nproc))

.PHONY: all programs run clean FORCE
.DELETE_ON_ERROR:
.SECONDARY:
MAKEFLAGS += --no-print-directory

all:
	@$(NEEDS) check build
	@$(MAKE) $(JOBS) programs

programs: $(BUILD)/cachectld $(BUILD)/cachectl
	@:

$(BUILD)/cachectld: $(BUILD)/obj/server/main.o $(SERVER) $(SHM)
	@echo "LINK $@"
	@$(LINK) -o $@ $^ $(HEAP) $(SERVER_LIBRARIES)

# It changes when WITHOUT does, so that the server is linked again.
$(BUILD)/without: FORCE
	@mkdir -p $(@D)
	@echo '$(LEFT_OUT)' | cmp -s - $@ || echo '$(LEFT_OUT)' >$@
$(BUILD)/obj/server/features.o: $(BUILD)/without

$(BUILD)/cachectl: $(BUILD)/obj/tui/main.o $(TUI) $(SHM)
	@echo "LINK $@"
	@$(LINK) -o $@ $^ $(TUI_LIBRARIES)

$(BUILD)/obj/%.o: %.c Makefile
	@mkdir -p $(@D)
	@echo "CC   $<"
	@$(COMPILE) -c -o $@ $<

run:
	@$(NEEDS) install build
	@$(MAKE) $(JOBS) programs
	@exec $(BUILD)/cachectld -c cachectl.conf

clean:
	rm -rf $(BUILD)

include server/packaging/install.mk
include tests/tests.mk
-include $(shell find $(BUILD)/obj $(BUILD)/crashing -type f -name '*.d' 2>/dev/null)
