"""Special functions, domains, quadrature and the compilation of kernels."""
