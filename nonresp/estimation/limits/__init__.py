"""From an estimate's variance to its confidence limits. Start with `rules`, which orders them."""
