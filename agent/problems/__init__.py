"""What U_n is: an agent's private term of the sum."""
