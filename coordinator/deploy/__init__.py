"""Writing the files that run a topology under Compose, Swarm or Kubernetes. Nothing here starts a container."""
