# Its class is for other Cython modules only.
