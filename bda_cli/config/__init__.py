"""From the command line, a file and the Hydra groups to checked settings."""
