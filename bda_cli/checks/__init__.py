"""Every reason to doubt a run. Each warning has a stable code, a cause and a remedy."""
