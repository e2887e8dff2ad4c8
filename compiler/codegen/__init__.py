"""The LLVM code of the kernel's instructions and of the quadrature's loop, and the vector arithmetic that both use."""
