"""How kernels run: compiled or interpreted, and within what memory and time."""
