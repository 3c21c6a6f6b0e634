"""Running many independent jobs: in this process, on all cores, or on a cluster."""
