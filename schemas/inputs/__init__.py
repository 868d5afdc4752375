"""The parts from which `schemas.decoder`, `schemas.files` and `schemas.sites` are built."""
