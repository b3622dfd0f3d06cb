"""The objects that `hesrpt submit` creates. Nothing here talks to a cluster."""
