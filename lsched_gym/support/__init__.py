"""General-purpose helpers: input validation, text output, unit conversion and statistics."""
