"""Source-measure units."""
