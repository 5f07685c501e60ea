"""The second stage. `refine` leads; it tries `moves`, each of which ends in a `sizing`."""
