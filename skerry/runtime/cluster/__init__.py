"""Several hosts in one run: links, messages, relays, work stealing and a joint stop."""
