"""Other programs' Hamiltonians, as matrices H(R). A program is imported only when it is used."""
