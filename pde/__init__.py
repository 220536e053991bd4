"""Fields on a domain: their discretisations, and the engines that advance them in time."""
