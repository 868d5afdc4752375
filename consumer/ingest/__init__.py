"""From messages and files, as people have them, to networks and readings."""
