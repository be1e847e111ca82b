"""The paper's assumptions, one by one, for someone who holds all the data. Sampling can refute, but never prove."""
