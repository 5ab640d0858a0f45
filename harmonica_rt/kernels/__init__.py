"""What compiled numerics stand on: the compiler and its cache, the matrix product, tables and the box."""
