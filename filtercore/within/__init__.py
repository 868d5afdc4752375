"""The open period: how each site's rate usually runs through it, and what its slots foretell."""
