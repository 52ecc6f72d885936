"""Published tables and figures, computed again."""
