"""Other programs' Hamiltonians, as blocks of matrices. None of them is imported unasked."""
