"""All that only the callers and pages of releases 0.1.0 and 0.2.0 need. Nothing but `node` imports it."""
