"""Who responded, and whether that matters."""
