"""A whole volume: transform, schedule, store, assemble and check."""
