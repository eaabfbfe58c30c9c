"""Runs real software under forced collections with poison, and under audit, until the time is up.
Every run must give the results of a run without cgc."""
