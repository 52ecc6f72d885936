"""What users ask. Each test says only what is its own: its statistic, its null and its wording."""
