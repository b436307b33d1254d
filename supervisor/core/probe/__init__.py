"""The probe: each window's plan of it, how that is carried out, and the tests of single gates."""
