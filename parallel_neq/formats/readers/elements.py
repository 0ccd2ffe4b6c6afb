"""The chemical element that an atom's label in a file stands for."""

HEAVY_HYDROGEN = "D"  # deuterium or tritium


def element_named(word: str) -> str:
    """The element in a label such as C, c, C1 or C_sp2, or "" for a number or Type_1.

    Any other word that is no element is returned as it is.
    """
    from ase.data import chemical_symbols

    letters = "".join(char if char.isalpha() else " " for char in word).split()
    symbol = letters[0].capitalize() if letters else ""
    if symbol in ("D", "T"):
        return HEAVY_HYDROGEN
    if symbol in ("X", "Type"):
        return ""
    return symbol if symbol in chemical_symbols else word * bool(symbol)
