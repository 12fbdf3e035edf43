/* Decides, in a holder's lease manager, which objects keep their leases. */
#pragma once

/* Starts the rounds of ranking and renewal, which then run on a timer. */
void holder_ranking_open(void);
