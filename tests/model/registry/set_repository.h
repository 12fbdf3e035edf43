/* The upstream of the signed set: an apt or rpm repository whose members all change at once. */
#pragma once

#include "tests/model/registry/scenario.h"
#include "tests/support/origin.h"

#define SET_SECTION "signed"

enum member {
    MEMBER_INDEX,
    MEMBER_SIGNATURE,
    MEMBER_LIST, /* one for each architecture */
    MEMBERS = MEMBER_LIST + ARCHITECTURES,
};

/* `origin` serves the repository from now on. */
void set_repository_open(const struct setup *setup, struct origin *origin);
/* The lines that configure the section. */
const char *set_repository_settings(void);

/* Applies the round's health. While the blob store is down, only the lists fail. */
void set_repository_begin_round(const struct round *round);
void set_repository_publish(void);
/* The newest version. Versions are numbered from 0. */
unsigned set_repository_version(void);

const char *member_path(enum member member, unsigned version);
const char *member_body(enum member member, unsigned version);
