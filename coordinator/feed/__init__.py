"""The gateway: lines of a log in, and each agent's own readings out. It takes no part in the solve."""
