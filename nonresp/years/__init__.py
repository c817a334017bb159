"""One analysis over several years."""
