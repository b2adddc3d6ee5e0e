"""The REST API. It runs in a process of its own, so that no query can hold up a clearing."""
