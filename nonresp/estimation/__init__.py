"""From outcome columns to the table of estimates."""
