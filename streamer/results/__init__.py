"""From measurements and a filing to findings, in `gather.results`; and what is known of a session so far."""
