"""The duration test of the NREL report on the AOC 15/50, with its draft of IEC 61400-2 9.4."""
