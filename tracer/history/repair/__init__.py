"""Backups, and the rescue of a database that is damaged or was taken away."""
