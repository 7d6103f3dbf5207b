"""`tracer serve`: the report's views live, with a sweep browser, CSV, JSON and metrics."""
