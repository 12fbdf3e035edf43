# make install, uninstall and deb. An existing configuration is never replaced or removed.

PREFIX ?= /usr/local
SYSCONFDIR ?= /etc
PACKAGING := server/packaging

# Each is MODE:SOURCE:DESTINATION.
INSTALLED = \
	755:$(BUILD)/cachectld:$(PREFIX)/bin/cachectld \
	755:$(BUILD)/cachectl:$(PREFIX)/bin/cachectl \
	$(foreach page,$(wildcard man/*),644:$(page):$(PREFIX)/share/man/man$(subst .,,$(suffix $(page)))/$(notdir $(page))) \
	644:tui/completion.bash:$(PREFIX)/share/bash-completion/completions/cachectl \
	644:cachectl.conf:$(PREFIX)/share/doc/cachectl/cachectl.conf \
	644:$(BUILD)/cachectld.service:$(PREFIX)/lib/systemd/system/cachectld.service \
	644:$(PACKAGING)/sysusers:$(PREFIX)/lib/sysusers.d/cachectl.conf
part = $(word $(1),$(subst :, ,$(2)))

.PHONY: install uninstall deb

install:
	@$(NEEDS) install build
	@$(MAKE) $(JOBS) programs
	@sed 's|@PREFIX@|$(PREFIX)|; s|@SYSCONFDIR@|$(SYSCONFDIR)|' $(PACKAGING)/cachectld.service >$(BUILD)/cachectld.service
	@sed 's|^#state = off|state = /var/lib/cachectl|' cachectl.conf >$(BUILD)/installed.conf
	@set -e; $(foreach file,$(INSTALLED),install -vD -m $(call part,1,$(file)) $(call part,2,$(file)) "$(DESTDIR)$(call part,3,$(file))";)
	@[ -e "$(DESTDIR)$(SYSCONFDIR)/cachectl.conf" ] || install -vD -m 644 $(BUILD)/installed.conf "$(DESTDIR)$(SYSCONFDIR)/cachectl.conf"
	@[ -e "$(DESTDIR)$(SYSCONFDIR)/logrotate.d/cachectl" ] || \
		install -vD -m 644 $(PACKAGING)/logrotate "$(DESTDIR)$(SYSCONFDIR)/logrotate.d/cachectl"

uninstall:
	@rm -fv $(foreach file,$(INSTALLED),"$(DESTDIR)$(call part,3,$(file))") "$(DESTDIR)$(SYSCONFDIR)/logrotate.d/cachectl"
	@rmdir "$(DESTDIR)$(PREFIX)/share/doc/cachectl" 2>/dev/null || true

deb:
	@$(NEEDS) install build deb
	@rm -rf $(BUILD)/deb
	@umask 022 && $(MAKE) install PREFIX=/usr SYSCONFDIR=/etc DESTDIR=$(BUILD)/deb/debian/cachectl >/dev/null
	@$(PACKAGING)/build-deb $(BUILD)/deb
