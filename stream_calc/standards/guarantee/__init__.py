"""The guaranteed mean power of the NASA report by D. A. Spera."""
