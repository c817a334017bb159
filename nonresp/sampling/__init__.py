"""The checked rows of a sample, with its design and statuses."""
