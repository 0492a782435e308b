"""What a cell does, written once in Python and printed as LLVM for the CPU and as CUDA C++ for the GPU."""
