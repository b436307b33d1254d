"""A simulated plant for tests and rigs. Its physics share no code with the supervisor's model."""
