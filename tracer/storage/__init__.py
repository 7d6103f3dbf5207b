"""The database, and the readers and writers of files."""
